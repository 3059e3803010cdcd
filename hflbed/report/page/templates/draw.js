// Elements, axes, legends and tooltips. Text only ever enters the page as text nodes.

const byId = (id) => document.getElementById(id);
const sum = (values) => values.reduce((total, value) => total + value, 0);
const largest = (values) => values.reduce((most, value) => Math.max(most, value ?? 0), 0);
const digits = (value) => Number(value.toPrecision(value >= 1000 ? 5 : 3));
const seconds = (value) => (value < 0.1 ? `${digits(value * 1000)} ms` : `${digits(value)} s`);
const percent = (value) => `${(value * 100).toFixed(1)}%`;
const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// In less room than this, a picture is scaled down instead of laid out anew.
const widthOf = (target) => Math.max(320, target.clientWidth);

const picture = (width, height, description) =>
  svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": description });

const text = (x, y, content, attributes = {}) =>
  svg("text", { x, y, "dominant-baseline": "central", ...attributes }, content);

const ruler = document.createElement("canvas").getContext("2d");
ruler.font = "600 12px system-ui, sans-serif";
const textWidth = (content) => ruler.measureText(content).width;

// Cut the middle of a name, because numbered names differ at the end.
function shorten(name, width) {
  const letters = [...name];
  let shown = name;
  for (let keep = Math.min(40, letters.length >> 1); keep > 0 && textWidth(shown) > width; keep--) {
    shown = `${letters.slice(0, keep).join("")}…${letters.slice(-keep).join("")}`;
  }
  return shown;
}

const labelWidth = (names, most) => Math.min(most, largest(names.map(textWidth))) + 12;
const rowLabel = (right, y, name, attributes = {}) =>
  text(right - 8, y, shorten(name, right - 10), { "text-anchor": "end", ...attributes });

function scale(low, high, start, end) {
  const span = high - low || 1;
  const place = (value) => start + ((value - low) / span) * (end - start);
  place.invert = (position) => low + ((position - start) / (end - start)) * span;
  place.ticks = (count, smallestStep = 0) => {
    const power = 10 ** Math.floor(Math.log10(span / count));
    const round = [1, 2, 5, 10].map((factor) => factor * power).find((one) => span / one <= count);
    const step = Math.max(round ?? 10 * power, smallestStep);
    const ticks = [];
    for (let index = Math.ceil(low / step); index * step <= high; index++) {
      ticks.push(Number((index * step).toPrecision(12)));
    }
    return ticks;
  };
  return place;
}

function bottomAxis(figure, x, ticks, { top, bottom, middle, title }) {
  for (const tick of ticks) {
    figure.append(
      svg("line", { class: "grid", x1: x(tick), x2: x(tick), y1: top, y2: bottom + 4 }),
      text(x(tick), bottom + 14, String(tick), { "text-anchor": "middle" }),
    );
  }
  figure.append(text(middle, bottom + 32, title, { "text-anchor": "middle" }));
}

// Draw durations end to end from time zero. A part with no colour is a gap.
function stackedBar(parent, x, y, height, durations, colours) {
  let start = 0;
  durations.forEach((duration, index) => {
    if (duration > 0 && colours[index]) {
      const width = x(start + duration) - x(start);
      parent.append(svg("rect", { x: x(start), y, width, height, fill: colours[index] }));
    }
    start += duration;
  });
}

function legend(entries) {
  const entry = ([name, style]) => html("span", {}, html("i", { class: "swatch", style }), name);
  return html("div", { class: "legend" }, ...entries.map(entry));
}

const solid = (colour) => `background: ${colour}`;

function pointIn(figure, event) {
  const point = new DOMPoint(event.clientX, event.clientY);
  return point.matrixTransform(figure.getScreenCTM().inverse());
}

function withTip(element, describe) {
  const tip = byId("tip");
  element.addEventListener("pointermove", (event) => {
    tip.textContent = describe(event);
    tip.hidden = false;
    tip.style.left = `${Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20)}px`;
    tip.style.top = `${Math.min(event.clientY + 14, innerHeight - tip.offsetHeight - 4)}px`;
  });
  element.addEventListener("pointerleave", () => (tip.hidden = true));
  return element;
}

const listTimes = (names, durations) =>
  names.flatMap((name, index) => (durations[index] > 0 ? `${name} ${seconds(durations[index])}` : []));
