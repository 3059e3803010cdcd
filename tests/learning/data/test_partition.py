import numpy as np
import pytest

from hflbed.errors import InputError
from hflbed.learning.data.partition import divide
from hflbed.scenario.task import Partition

LABELS = np.arange(2000) % 10


def shards(clients=10, seed=1, **partition):
    return divide(Partition(**partition), len(LABELS), lambda: LABELS, clients, seed)


@pytest.mark.parametrize("kind", ["iid", "dirichlet", "shards", "unequal"])
@pytest.mark.parametrize("clients", [1, 7, 2500])
def test_every_sample_goes_to_exactly_one_client(kind, clients):
    parts = shards(clients, kind=kind)
    assert len(parts) == clients
    assert sorted(np.concatenate(parts)) == list(range(len(LABELS)))


@pytest.mark.parametrize("kind", ["iid", "dirichlet", "shards", "unequal"])
def test_the_seed_decides_the_partition(kind):
    first, again, other = ([p.tolist() for p in shards(kind=kind, seed=s)] for s in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("alpha", [0.01, 1e-9])
def test_a_small_alpha_gives_each_class_to_few_of_100_clients(alpha):
    parts = shards(100, kind="dirichlet", alpha=alpha)
    assert sum(map(len, parts)) == len(LABELS)
    assert sum(len(set(LABELS[part])) for part in parts) < 100  # IID gives nearly 900
    assert len(parts[0]) < 1000 > len(parts[-1])


def test_label_shards_limit_each_clients_classes():
    assert max(len(set(LABELS[part])) for part in shards(kind="shards")) == 2


def test_sizes_are_equal_unequal_or_as_given():
    assert {len(part) for part in shards(7)} == {285, 286}
    sizes = [len(part) for part in shards(kind="unequal")]
    assert max(sizes) > 3 * min(sizes)
    assert [len(part) for part in shards(3, kind="sizes", samples=[0, 1, 33])] == [0, 1, 33]


@pytest.mark.parametrize(("samples", "cause"), [([1], "1 entries for 2"), ([1, 2000], "only 2000")])
def test_sizes_that_do_not_fit_are_refused(samples, cause):
    with pytest.raises(InputError, match=cause):
        shards(2, kind="sizes", samples=samples)
