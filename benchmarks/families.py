"""Seeded families of scheduling instances, each hard in its own way."""

import numpy as np

from hflbed.scheduling import Instance

MODEL_BITS = 591_066 * 32


def cellular(rng, clients, edges):
    """Uniform positions, 3GPP path loss with shadowing, and the Shannon rate of a 10 MHz band."""
    side_m = 500 * np.sqrt(edges)
    offsets_m = rng.uniform(0, side_m, (clients, 1, 2)) - rng.uniform(0, side_m, (edges, 2))
    distance_km = np.maximum(np.linalg.norm(offsets_m, axis=2), 10) / 1000
    loss_db = 128.1 + 37.6 * np.log10(distance_km) + rng.normal(0, 6, (clients, edges))
    band_hz = 10e6
    snr_db = 23 - loss_db - (-174 + 10 * np.log10(band_hz))
    upload_s = MODEL_BITS / (band_hz * np.log2(1 + 10 ** (snr_db / 10)))
    return Instance(rng.lognormal(np.log(5), 0.5, clients), upload_s, rng.uniform(0.5, 15, edges))


def classes(rng, clients, edges):
    """A few kinds of identical devices, so that nearly every choice is a tie."""
    kinds = rng.integers(2, 5)
    kind = rng.integers(kinds, size=clients)
    upload_s = rng.integers(1, 26, (kinds, edges))[kind]
    return Instance(rng.choice([5, 10, 20], kinds)[kind], upload_s, rng.integers(5, 60, edges))


def paper(rng, clients, edges):
    """The paper's (40, 4) formulas at any size, with a random second backbone."""
    client = np.arange(clients)
    half = (clients + 1) // 2
    first_s = np.full((2, edges), 25.0)
    first_s[:, :2] = [[1, 16], [9, 4]]
    upload_s = first_s[client // half] + 0.1 * (client % half)[:, None]
    backbone_s = np.full(edges, 10.0)
    backbone_s[1] = rng.uniform(10, 200)
    return Instance(np.where(client % half < half / 2, 10, 20), upload_s, backbone_s)


def uniform(rng, clients, edges):
    """Unrelated links, with uploads that take most of the round."""
    upload_s = rng.uniform(1, 10, (clients, edges))
    return Instance(rng.uniform(0, 5, clients), upload_s, rng.uniform(0, 5, edges))


def alike(rng, clients, edges):
    """A client is about as quick to every edge, which leaves tight bin packing."""
    upload_s = rng.uniform(1, 10, (clients, 1)) * rng.uniform(1, 1.1, (clients, edges))
    return Instance(rng.uniform(0, 1, clients), upload_s, rng.uniform(0, 1, edges))


def sparse(rng, clients, edges):
    """Each client reaches two edges, so relief must pass along chains."""
    upload_s = rng.uniform(1, 5, (clients, edges))
    upload_s[rng.random((clients, edges)).argsort(axis=1) >= 2] = np.inf
    return Instance(rng.uniform(0, 5, clients), upload_s, rng.uniform(0, 5, edges))


def backbone(rng, clients, edges):
    """Backbones so uneven that some edges are best left idle."""
    upload_s = rng.uniform(0.5, 3, (clients, edges))
    backbone_s = rng.uniform(0, 10 * clients / edges, edges)
    return Instance(rng.uniform(0, 2, clients), upload_s, backbone_s)


def compute(rng, clients, edges):
    """Training takes most of the round, and the slowest clients compete for the band."""
    upload_s = rng.uniform(0.5, 5, (clients, edges))
    compute_s = rng.uniform(0, 5 * clients / edges, clients)
    return Instance(compute_s, upload_s, rng.uniform(0, 2, edges))


FAMILIES = {
    family.__name__: family
    for family in (cellular, classes, paper, uniform, alike, sparse, backbone, compute)
}


def make(family, clients, edges, seed):
    """The same instance for the same arguments, on any machine."""
    return FAMILIES[family](np.random.default_rng([seed, clients, edges]), clients, edges)
