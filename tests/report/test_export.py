import csv
import struct
import sys

import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from synthetic_runs import plain_rounds, random_rounds, write_run
from virtual import simulate

from hflbed import InputError
from hflbed.cli.report import report


def read_csv(file):
    with file.open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


@pytest.fixture
def drawn(monkeypatch):
    """The texts of each figure, by name. Skipping the files saves most of the time."""
    texts = {}

    def record(page, file, **_):
        texts[file.stem] = {text.get_text() for text in page.findobj(Text)}

    monkeypatch.setattr(Figure, "savefig", record)
    return texts


def test_awkward_names_stay_text_in_every_file(tmp_path, capsys):
    clients = ["=1+1", r"$\broken{$", 'a,"b"\nc', "手机", "-2"]
    rounds = random_rounds(clients, ["@edge", "_hidden"], 3)
    run = write_run(tmp_path / "run", rounds, policy="_[bold]$^$.py:plan")
    report([run], export=tmp_path / "out")
    assert "_[bold]$^$.py:plan" in capsys.readouterr().out
    rows = read_csv(tmp_path / "out/clients.csv")
    assert [row["client"] for row in rows[:5]] == ["'=1+1", *clients[1:4], "'-2"]
    assert rows[0]["edge"] == "'@edge"
    assert float(rows[0]["upload_s"]) == rounds[0]["clients"]["=1+1"]["upload_s"]
    for name in ("round-time", "rounds", "accuracy", "prediction", "timeline"):
        assert (tmp_path / f"out/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (tmp_path / f"out/{name}.png").read_bytes().startswith(b"\x89PNG")


def test_a_comparisons_tables_and_figures(tmp_path, drawn):
    first = write_run(tmp_path / "a/run", plain_rounds([2, 2]), policy="bag")
    rounds = [record | {"metrics": {"f1": 0.5}} for record in plain_rounds([2, 4])]
    second = write_run(tmp_path / "b/run", rounds, policy="_my.py:plan")
    report([first, second], out=tmp_path / "page.html", export=tmp_path / "out")
    summary = read_csv(tmp_path / "out/summary.csv")
    assert [(row["round_s"], row["gain"], row["gain_ci95"]) for row in summary] == [
        ("2.0", "", ""),
        ("3.0", "-0.5", ""),
    ]
    rows = read_csv(tmp_path / "out/rounds.csv")
    assert [row["metrics.f1"] for row in rows] == ["", "", "0.5", "0.5"]
    assert len({row["run"] for row in rows}) == 2
    assert set(drawn) == {"round-time", "rounds"}
    assert {"bag", "_my.py:plan"} <= drawn["rounds"]


def test_the_timeline_is_of_the_round_asked_for(tmp_path, drawn):
    run = write_run(tmp_path / "run", plain_rounds([1, 2, 3]))
    report([run], export=tmp_path / "out", round_number=2)
    assert "measured seconds since round 2 began" in drawn["timeline"]
    with pytest.raises(InputError, match="no round 4"):
        report([run], export=tmp_path / "out", round_number=4)


def test_an_export_leaves_no_figure_of_other_runs(tmp_path):
    run = write_run(tmp_path / "run", [], status=None)
    report([run], export=tmp_path / "out")
    (tmp_path / "out/accuracy.png").write_text("from other runs")
    report([run], export=tmp_path / "out")
    assert not list((tmp_path / "out").glob("*.png"))
    assert read_csv(tmp_path / "out/summary.csv")[0]["round_s"] == ""


def test_the_users_files_are_never_replaced(tmp_path):
    run = write_run(tmp_path / "run", plain_rounds([1]))
    before = {file: file.read_bytes() for file in run.iterdir()}
    for options, message in [
        ({"out": run / "rounds.jsonl"}, "not an hflbed report"),
        ({"out": run}, "is a folder"),
        ({"out": run / "run.json/page.html"}, "cannot write"),
        ({"export": run}, "no earlier export"),
        ({"export": run / "run.json"}, "cannot write"),
        ({"tensorboard": True}, "needs --export"),
        ({"target_accuracy": 90}, "at most 1"),
    ]:
        with pytest.raises(InputError, match=message):
            report([run], **options)
    assert {file: file.read_bytes() for file in run.iterdir()} == before


def test_tensorboard_gets_each_round_once(tmp_path, drawn):
    events = pytest.importorskip("tensorboardX.proto.event_pb2")
    run = write_run(tmp_path / "run", plain_rounds([2, 4]))
    for _ in range(2):
        report([run], export=tmp_path / "out", tensorboard=True)
    (file,) = (tmp_path / "out/tensorboard/run").iterdir()
    data, found = file.read_bytes(), []
    while data:
        (size,) = struct.unpack_from("<Q", data)
        event = events.Event.FromString(data[12 : 12 + size])
        values = [value for value in event.summary.value if value.tag == "measured_s"]
        found += [(event.step, event.wall_time, value.simple_value) for value in values]
        data = data[16 + size :]
    assert found == [(1, 2, 2), (2, 6, 4)]


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "tensorboardX", None)
    with pytest.raises(InputError, match=r"hflbed\[tensorboard\]"):
        report([write_run(tmp_path / "run", [])], export=tmp_path / "out", tensorboard=True)
    assert not (tmp_path / "out").exists()


def test_a_run_with_positions_has_a_map(tmp_path, drawn):
    crowd = {
        "name": "c",
        "count": 3,
        "position_m": {"draw": "disc", "centre": [0, 0], "radius": 99},
    }
    edges = [{"name": "a", "position_m": [0, 0]}]
    run = simulate(out=tmp_path / "run", edges=edges, clients=[crowd], select=2)
    report([run.path], export=tmp_path / "out", round_number=2)
    assert {"client in round 2", "not planned", "x (m)"} <= drawn["map"]
