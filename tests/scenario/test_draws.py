import numpy as np
import pytest
from virtual import build

from hflbed import InputError, Scenario
from hflbed.emulation.traces.library import traces_of
from hflbed.scenario.draws import with_draws_made


def values(key, setting, count=2000, seed=1):
    edges = [{"name": "a", "position_m": [0, 0]}]
    scenario = build(seed=seed, edges=edges, clients=[{"name": "c", "count": count, key: setting}])
    stored = Scenario.model_validate_json(scenario.model_dump_json())
    return np.array([getattr(with_draws_made(client, seed), key) for client in stored.clients])


def test_numbers_follow_their_laws():
    flat = values("compute_s", {"draw": "uniform", "low": 1, "high": 3})
    assert np.quantile(flat, [0, 0.25, 1]) == pytest.approx([1, 1.5, 3], abs=0.06)
    bell = values("uplink_mbps", {"draw": "normal", "mean": 10, "sd": 2})
    assert (bell.mean(), bell.std()) == pytest.approx((10, 2), abs=0.15)
    assert values("upload_s", {"draw": "normal", "mean": 1, "sd": 9}, 200).min() > 0
    logs = np.log(values("download_s", {"draw": "lognormal", "median": 2, "sigma": 0.5}))
    assert (logs.mean(), logs.std()) == pytest.approx((np.log(2), 0.5), abs=0.04)


def test_points_cover_their_area_evenly():
    box = values("position_m", {"draw": "box", "low": [0, -10], "high": [100, 10]})
    assert [*box.min(0), *box.max(0)] == pytest.approx([0, -10, 100, 10], abs=0.5)
    away = np.hypot(
        *(values("position_m", {"draw": "disc", "centre": [5, 0], "radius": 100}) - [5, 0]).T
    )
    assert away.max() <= 100 and np.mean(away < 50) == pytest.approx(0.25, abs=0.03)


def test_a_draw_depends_on_the_seed_and_the_name_alone():
    law = {"draw": "uniform", "low": 1, "high": 3}
    few = values("compute_s", law, 3).tolist()
    assert (
        few == values("compute_s", law, 9)[:3].tolist() != values("compute_s", law, 3, 2).tolist()
    )


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"draw": "unifrom"}, "upload_s.draw: must be 'uniform'"),
        ({"draw": "normal", "mean": 1}, "upload_s.sd: a normal draw takes mean and sd"),
        ({"a": {"draw": "uniform", "low": 2, "high": 1}}, "upload_s.a.high: must be above low"),
    ],
)
def test_a_wrong_draw_is_refused(setting, message):
    with pytest.raises(InputError, match=message):
        build(clients=[{"name": "x", "upload_s": setting}])


def test_a_folders_traces_are_dealt_before_any_repeats(tmp_path):
    for mbps in (8, 16, 24):
        (tmp_path / f"{mbps}.txt").write_text(f"0 {mbps}\n1 {mbps}\n")
    (tmp_path / ".DS_Store").write_bytes(b"\0")
    hands = set()
    for seed in range(6):
        scenario = build(seed=seed, clients=[{"name": "c", "count": 4, "uplink_trace": tmp_path}])
        rates = [traces_of(scenario, one)[tmp_path].mean_bytes_per_s for one in scenario.clients]
        assert sorted(rates[:3]) == [1e6, 2e6, 3e6] and rates[3] == rates[0]
        hands.add(tuple(rates))
    assert len(hands) > 1
