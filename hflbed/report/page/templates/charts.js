// The breakdown of the mean round, and line charts.

function drawBreakdown(target, data) {
  const groups = data.groups.filter((group) => group.round_s !== null);
  const width = widthOf(target);
  const left = labelWidth(groups.map((group) => group.label), width / 4);
  const right = width - labelWidth(groups.map((group) => group.text), width / 3);
  const rowHeight = 34;
  const bottom = groups.length * rowHeight;
  const end = (group) => Math.max(sum(group.critical_s), group.round_s + (group.margin_s ?? 0));
  const x = scale(0, largest(groups.map(end)), left, right);
  const figure = picture(width, bottom + 42, "Mean round time by phase");
  const middle = (left + right) / 2;
  bottomAxis(figure, x, x.ticks(width / 110), { top: 0, bottom, middle, title: "seconds" });
  const colours = data.path_phases.map((phase) => data.colours[phase]);
  groups.forEach((group, index) => {
    const y = (index + 0.5) * rowHeight;
    const row = svg("g", {}, rowLabel(left, y, group.label, { class: "strong" }));
    stackedBar(row, x, y - 11, 22, group.critical_s, colours);
    if (group.margin_s !== null) {
      const low = x(Math.max(0, group.round_s - group.margin_s));
      const high = x(group.round_s + group.margin_s);
      const d = `M${low},${y - 5}v10m0,-5H${high}m0,-5v10`;
      row.append(svg("path", { d, stroke: "#1c2430", fill: "none" }));
    }
    row.append(text(x(end(group)) + 8, y, group.text));
    const lines = [group.label, ...listTimes(data.path_phases, group.critical_s)];
    figure.append(withTip(row, () => lines.join("\n")));
  });
  const key = legend(data.path_phases.map((phase, index) => [phase, solid(colours[index])]));
  target.replaceChildren(key, figure);
}

function drawLine(figure, line, x, y, crowded) {
  const { points, colour } = line;
  if (line.joined !== false) {
    const d = points.map(([a, b], index) => `${index ? "L" : "M"}${x(a)},${y(b)}`).join("");
    const style = { stroke: colour, "stroke-width": 1.7, "stroke-dasharray": line.dash ?? "none" };
    figure.append(svg("path", { d, fill: "none", "stroke-linejoin": "round", ...style }));
  }
  if (line.joined === false || points.length <= (line.dash || crowded ? 1 : 40)) {
    for (const [a, b] of points) {
      figure.append(svg("circle", { cx: x(a), cy: y(b), r: 2.6, fill: colour }));
    }
  }
}

// Each line has a label, a colour, xs and ys. Returns a function that moves a marker along x.
function drawLines(target, given, { xTitle, yTitle, format, level, onPick }) {
  const known = (line) => line.xs.map((a, i) => [a, line.ys[i]]).filter((p) => !p.includes(null));
  const lines = given.map((line) => ({ ...line, points: known(line) }));
  const points = lines.flatMap((line) => line.points.map((point) => ({ line, point })));
  const width = widthOf(target);
  const [left, right, top, bottom] = [56, width - 14, 8, 240];
  const byRound = xTitle === "round";
  const last = largest(points.map(({ point }) => point[0]));
  const x = byRound ? scale(0.5, last + 0.5, left, right) : scale(0, last * 1.02, left, right);
  const highest = largest([level, ...points.map(({ point }) => point[1])]);
  const y = scale(0, highest * 1.06, bottom, top);
  const figure = picture(width, bottom + 42, `${yTitle} against ${xTitle}`);
  const ticks = x.ticks(width / 70, byRound ? 1 : 0);
  bottomAxis(figure, x, ticks, { top: bottom, bottom, middle: (left + right) / 2, title: xTitle });
  for (const tick of y.ticks(6)) {
    figure.append(
      svg("line", { class: "grid", x1: left, x2: right, y1: y(tick), y2: y(tick) }),
      text(left - 6, y(tick), String(tick), { "text-anchor": "end" }),
    );
  }
  const upright = { transform: "rotate(-90)", "text-anchor": "middle" };
  figure.append(text(-(top + bottom) / 2, 8, yTitle, upright));
  const dashed = { stroke: "#5d6773", "stroke-dasharray": "2 3" };
  if (level) {
    figure.append(
      svg("line", { x1: left, x2: right, y1: y(level), y2: y(level), ...dashed }),
      text(left + 4, y(level) + 10, "target"),
    );
  }
  const marker = svg("line", { y1: top, y2: bottom, visibility: "hidden", ...dashed });
  figure.append(marker);
  for (const line of lines) drawLine(figure, line, x, y, lines.length > 4);

  const nearest = (event) => {
    const at = pointIn(figure, event);
    const distance = ({ point }) => Math.hypot(x(point[0]) - at.x, y(point[1]) - at.y);
    return points.reduce((best, next) => (distance(next) < distance(best) ? next : best));
  };
  if (points.length) {
    withTip(figure, (event) => {
      const { line, point } = nearest(event);
      const where = byRound ? `round ${point[0]}` : seconds(point[0]);
      return `${line.detail ?? line.label}\n${where}: ${format(point[1])}`;
    });
  }
  if (points.length && onPick) {
    figure.classList.add("pick");
    figure.addEventListener("click", (event) => {
      const { line, point } = nearest(event);
      onPick(point[0], line);
    });
  }
  const drawn = lines.filter((line) => line.points.length);
  const keys = new Map(drawn.map((line) => [line.label, solid(line.colour)]));
  target.replaceChildren(legend([...keys]), figure);
  return (at) => fill(marker, { x1: x(at), x2: x(at), visibility: "visible" }, []);
}
