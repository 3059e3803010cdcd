import pytest
from fault_search import search
from lab import check_payload_model, statuses
from virtual import exactly, plans, simulate, times


@pytest.mark.parametrize("seed", range(6))
def test_random_faults_lose_nothing_and_hang_nothing(seed):
    struck, _ = search(seed, faults=20)
    assert struck.total() == 20


def test_a_search_repeats_from_its_seed():
    assert search(7, faults=15) == search(7, faults=15)


def test_scripted_faults_do_what_they_do_to_real_processes(tmp_path):
    script = [
        *((2, "x", "crash"), (3, "x", "return"), (3, "b", "freeze"), (5, "b", "return")),
        *((5, "x", "freeze"), (6, "x", "return"), (6, "b", "crash"), (7, "b", "return")),
    ]
    faults = [dict(zip(("round", "node", "action"), fault, strict=True)) for fault in script]
    run = simulate(out=tmp_path, rounds=7, policy="max-snr", faults=faults, liveness_timeout_s=4)
    assert [tuple(statuses(record).values()) for record in run.rounds] == [
        *(("ok", "ok"), ("disconnected", "ok"), ("ok", "edge-lost"), ("ok", "ok")),
        *(("disconnected", "ok"), ("ok", "edge-lost"), ("ok", "ok")),
    ]
    assert "".join(plan["y"] for plan in plans(run)) == "bbbabbb"
    assert times(run)[2] == exactly(0.9 * 4)
    check_payload_model(tmp_path)
