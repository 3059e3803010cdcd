import runpy
from pathlib import Path

import pytest

from hflbed.errors import InputError
from hflbed.records.reader import Run
from hflbed.scenario import load_scenario

SCRIPT = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "learning_figure.py"))


def finished_run(status="ok"):
    info = {
        "scenario": load_scenario("paper-cifar10-40").model_dump(mode="json"),
        "model_bytes": 4 * 591_066,
        "ended": {"status": "finished"},
    }
    clients = {"c01": {"status": status}}
    rounds = [{"round": r, "accuracy": r / 4, "measured_s": 1, "clients": clients} for r in (1, 2)]
    return Run(Path("run"), info, {}, rounds, [])


def test_the_figure_uses_modelled_times_and_overwrites_nothing(tmp_path, capsys):
    SCRIPT["draw"](finished_run(), tmp_path / "figure")
    assert "| `max-snr` | 238.0 | 476 |" in capsys.readouterr().out
    with pytest.raises(InputError, match=r"figure\.pdf exists"):
        SCRIPT["draw"](finished_run(), tmp_path / "figure")


def test_a_run_that_lost_an_update_cannot_stand_for_other_policies(tmp_path):
    with pytest.raises(InputError, match="c01 was late in round 1"):
        SCRIPT["draw"](finished_run("late"), tmp_path / "figure")
