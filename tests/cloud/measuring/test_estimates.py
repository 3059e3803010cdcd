import json

import numpy as np
import pytest

from hflbed.cloud.measuring.estimates import Estimates


def follow(samples, round_s=10.0):
    estimates = Estimates(round_s=round_s)
    values = []
    for sample in samples:
        estimates.observe(estimates.compute, "x", float(sample))
        values.append(estimates.compute["x"].value)
    return values


def test_noise_inside_the_band_and_a_lone_spike_change_nothing():
    assert set(follow([5, 5.05, 4.96, 6.5, 5.02, 4.0, 5.0])) == {5}


def test_a_modest_change_is_taken_at_its_second_sample_and_a_large_one_at_once():
    assert follow([5, 5, 6, 6]) == [5, 5, 5, 6]
    assert follow([5, 5, 20, 5]) == [5, 5, 20, 5]


@pytest.mark.parametrize("sigma", [0.01, 0.05, 0.15])
def test_heavy_noise_rarely_moves_the_estimate_and_leaves_it_centred(sigma):
    values = np.array(follow(np.random.default_rng(1).normal(5, 5 * sigma, 1000)))[20:]
    assert np.mean(np.diff(values) != 0) < 0.04
    assert np.mean(np.abs(values - 5)) < 5 * sigma


@pytest.mark.parametrize("seed", range(20))
def test_a_real_change_shows_through_noise_within_three_samples(seed):
    truth = np.repeat([5.0, 8.0], [12, 3])
    values = follow(truth * np.random.default_rng(seed).normal(1, 0.04, 15))
    assert values[-1] == pytest.approx(8, rel=0.15)


def test_a_steady_drift_is_not_taken_for_noise():
    truth = 5 + 0.5 * np.arange(30)
    assert np.max(truth - follow(truth)) <= 1.0


def test_estimates_survive_a_checkpoint_and_forget_a_node_wherever_it_appears():
    estimates = Estimates(shares={"x": 0.5}, round_s=3.0)
    for sample in (1.0, 1.3):
        estimates.observe(estimates.links("x"), "a", sample)
        estimates.observe(estimates.backbone, "a", sample)
    assert Estimates.from_json(json.loads(json.dumps(estimates.to_json()))) == estimates
    estimates.forget("a")
    assert estimates.links("x") == estimates.backbone == {}


def test_scatter_among_the_clients_of_a_busy_host_moves_almost_nothing():
    estimates, noise = Estimates(round_s=1.0), np.random.default_rng(2)
    values = []
    for _ in range(12):
        estimates.observe_compute({f"c{i}": noise.uniform(0.05, 0.5) for i in range(30)})
        values.append([estimate.value for estimate in estimates.compute.values()])
    assert np.count_nonzero(np.diff(values, axis=0)) == 0


def test_a_change_in_every_client_at_once_is_not_taken_for_scatter():
    estimates = Estimates(round_s=10.0)
    for factor in (1, 1, 1, 1.3, 1.3):
        estimates.observe_compute({f"c{i}": i * factor for i in range(1, 6)})
    values = [estimate.value for estimate in estimates.compute.values()]
    assert values == pytest.approx([1.3, 2.6, 3.9, 5.2, 6.5])


@pytest.mark.parametrize("lead", [1, 2, 8])
@pytest.mark.parametrize("spell", [2, 3, 5])
def test_repeated_congestion_is_followed_every_time(lead, spell):
    truth = [4] * lead + ([6] * spell + [4] * spell) * 4
    values = follow(truth)
    assert values[lead + spell - 1 :: spell] == truth[lead + spell - 1 :: spell]


def test_noisy_training_does_not_hide_a_change_in_a_backbone():
    estimates, noise = Estimates(round_s=5.0), np.random.default_rng(3)
    for backbone_s in (0.1, 0.1, 0.1, 0.8, 0.8):
        estimates.observe_compute({f"c{i}": noise.normal(3, 0.5) for i in range(20)})
        estimates.observe(estimates.backbone, "a", backbone_s)
    assert estimates.backbone["a"].value == 0.8


def test_a_new_place_in_the_download_queue_is_no_change_in_a_client():
    estimates = Estimates(round_s=1.0)
    for sample in (0.4, 0.05, 0.05, 0.05):
        estimates.observe_compute({"x": sample, "y": 0.4}, queueing_s=0.4)
    assert estimates.compute["x"].value == 0.4
