"""`hflbed plan` and `hflbed sweep`."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import pytest

from hflbed.cli.plan import plan
from hflbed.cli.sweep import sweep
from hflbed.errors import InputError
from hflbed.experiments.sweep_values import parse_vary

INSTANCE = Path(__file__).parents[2] / "examples" / "instance.json"
KEY = "edges.e2.backbone_s"
NOISY = """
import ctypes, os, sys
print("at import")
def plan(instance, edge):
    print("from Python")
    print("past the redirection", file=sys.__stdout__)
    os.write(1, b"from the descriptor")
    ctypes.CDLL(None).puts(b"from C")
    return [edge] * instance.clients
"""


def test_plan_prints_only_json_whatever_the_policy_prints(tmp_path):
    (tmp_path / "noisy.py").write_text(NOISY)
    program = "import typer; from hflbed.cli.plan import plan; typer.run(plan)"
    arguments = [INSTANCE, "--policy", "noisy.py:plan", "--option", "edge=1", "--json"]
    done = subprocess.run(
        [sys.executable, "-c", program, *arguments], cwd=tmp_path, capture_output=True, text=True
    )
    result = json.loads(done.stdout)
    assert result.pop("solve_s") > 0
    assert result == {"association": [1] * 5, "shares": [0.2] * 5, "latency_s": 125}
    assert "from C" in done.stderr


def test_plan_gives_null_for_the_unselected_and_a_bound_where_there_is_one(capsys):
    plan(INSTANCE, "joint", select=1, as_json=True)
    result = json.loads(capsys.readouterr().out)
    assert result["association"] == [0, None, None, None, None]
    assert result["shares"] == [1, None, None, None, None]
    assert result["lower_bound_s"] == result["latency_s"] == 21


def test_plan_prints_a_table(capsys):
    plan(INSTANCE, "max-snr")
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].split() == ["Latency", "58", "s"]
    assert lines[-1].split() == ["4", "1", "0.3333"]


def test_sweep_writes_unscaled_values_and_never_overwrites(tmp_path):
    sweep("paper-16x2", f"{KEY}=10,200", "Max-SNR,tsdp", tmp_path)
    with (tmp_path / "sweep.csv").open() as file:
        columns = (KEY, "policy", "latency_s", "clients_on_e2")
        rows = [[row[name] for name in columns] for row in csv.DictReader(file)]
    assert rows[2:] == [["200", "max-snr", "252.0", "8"], ["200", "tsdp", "174.0", "0"]]
    for name in ("latency", "load"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    with pytest.raises(InputError, match="already exists"):
        sweep("paper-16x2", f"{KEY}=10", "bag", tmp_path)


def test_sweep_gives_options_to_the_scenarios_own_policy_only(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("sweeps/paper-40x4-1").mkdir(parents=True)
    sweep("paper-40x4", "policy_options.cpr=migrate,swap", "max-snr,tsdp-assisted")
    migrate, swap = (line.split() for line in capsys.readouterr().out.splitlines()[2:4])
    assert migrate == ["migrate", "238", "159.43"]
    assert swap[1] == "238" and swap[2] != migrate[2]
    assert Path("sweeps/paper-40x4-2/sweep.csv").exists()


@pytest.mark.parametrize(
    ("vary", "policies", "message"),
    [
        (KEY, "bag", "write KEY=V1,V2"),
        (f"{KEY}=1,,2", "bag", "empty entry"),
        (f"{KEY}=1,1", "bag", "1 twice"),
        (f"{KEY}=1,...,9", "bag", "two numbers before"),
        (f"{KEY}=0,2,...,9", "bag", "that their step reaches"),
        (f"{KEY}=1,2,...,1e30", "bag", "limit of 10,000"),
        (f"{KEY}=1,-1", "bag", "backbone_s"),
        ("edges.e9.backbone_s=1", "bag", "e9"),
        ("time_scale=1,2", "bag", "unscaled"),
        ("client_fraction=0.5", "bag", "draws no sample"),
        ("policy_options.form=fast", "bag", "not in --policies"),
        (f"{KEY}=1", "bag,BAG", "bag twice"),
        (f"{KEY}=1", "bag,tsdp", "at most two edges"),
    ],
)
def test_a_bad_sweep_is_refused_before_anything_is_written(tmp_path, vary, policies, message):
    with pytest.raises(InputError, match=message):
        sweep("paper-8x4", vary, policies, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_values_may_be_lists_and_series():
    assert parse_vary("a=[0, 1], [2, 3]") == ("a", ["[0, 1]", "[2, 3]"])
    assert parse_vary("a=0.1,0.2,...,0.5,9")[1] == ["0.1", "0.2", "0.3", "0.4", "0.5", "9"]
