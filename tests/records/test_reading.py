import json

import pytest
from synthetic_runs import plain_rounds, write_run

from hflbed import InputError, read_run
from hflbed.records.reader import find_runs


def test_times_and_tables(tmp_path):
    rounds = plain_rounds([2.0, 4.0, 6.0], [0.5, 0.8999999761581421, 0.7])
    rounds[0] |= {"metrics": {"f1": 0.4}, "warnings": [{"kind": "overrun", "node": "phone"}]}
    run = read_run(str(write_run(tmp_path, rounds)))
    assert (run.status, run.mean_round_s) == ("finished", 4.0)
    assert [run.time_to_accuracy_s(target) for target in (0.5, 0.9, 0.91)] == [2.0, 6.0, None]
    assert [row["clock_s"] for row in run.table("rounds")] == [2.0, 6.0, 12.0]
    assert run.table("rounds")[0]["metrics.f1"] == 0.4
    assert [(row["round"], row["client"], row["upload_s"]) for row in run.table("clients")] == [
        (1, "phone", 0.5),
        (2, "phone", 1.0),
        (3, "phone", 1.5),
    ]
    assert run.table("warnings") == [{"round": 1, "kind": "overrun", "node": "phone"}]
    with pytest.raises(InputError, match="choose rounds, clients"):
        run.table("client")
    with pytest.raises(InputError, match="at most 1"):
        run.time_to_accuracy_s(90)


@pytest.mark.parametrize("half", [b'{"round": 3, "measu', '{"x": "é'.encode()[:-1], b"\0\0\0"])
def test_a_half_written_line_is_left_out(tmp_path, half):
    write_run(tmp_path, plain_rounds([1.0, 3.0]), status=None)
    with (tmp_path / "rounds.jsonl").open("ab") as file:
        file.write(half)
    run = read_run(tmp_path)
    assert (run.status, len(run.rounds), run.mean_round_s) == ("unfinished", 2, 2.0)


def test_a_run_before_its_first_round(tmp_path):
    (tmp_path / "run.json").write_text('{"format": 1}')
    run = read_run(tmp_path)
    assert (run.rounds, run.nodes, run.events, run.mean_round_s) == ([], {}, [], None)


def test_nulls_and_unknown_fields_are_tolerated(tmp_path):
    rounds = plain_rounds([1.0, 2.0, 3.0], [0.1, None, 0.9])
    rounds[1] |= {"clients": None, "warnings": None, "measured_s": None, "novel": [1]}
    run = read_run(write_run(tmp_path, rounds, policy="/gone/policy.py:plan", novel_key=1))
    assert run.rounds[1]["novel"] == [1]
    assert run.mean_round_s == 2.0
    assert run.time_to_accuracy_s(0.9) is None  # a sum with a hole is unknown, not smaller


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("run.json", json.dumps({"format": 2}), "format 2.*upgrade"),
        ("run.json", "{}", "names no format"),
        ("run.json", "[]", "not a JSON object"),
        ("rounds.jsonl", '{"round": 1}\n{"rou\n{"round": 3}\n', "line 2, is damaged"),
        ("rounds.jsonl", '{"round": 1}\n{"round": 1}\n', "round 2 is due"),
    ],
)
def test_damage_is_named(tmp_path, file, text, message):
    (write_run(tmp_path, []) / file).write_text(text)
    with pytest.raises(InputError, match=message):
        read_run(tmp_path)


def test_other_folders_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"has no run\.json"):
        read_run(tmp_path)
    with pytest.raises(InputError, match="no such folder"):
        read_run(tmp_path / "absent")


def test_a_folder_of_runs_gives_each_once_in_numeric_order(tmp_path):
    folders = [write_run(tmp_path / name, []) for name in ("1-b", "2-c", "10-a")]
    assert find_runs([tmp_path]) == folders
    assert find_runs([folders[2], tmp_path]) == [folders[2], *folders[:2]]
