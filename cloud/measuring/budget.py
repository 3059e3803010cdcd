"""How much the cloud spends on measuring what is not in use."""

PART_OF_ROUND = 0.02  # for the probes of links, and as much again for trials of training
FOR_EACH_CLIENT = 4  # aged links, and aged α, that are measured for each client that a round has
LINK_AGE = 2  # rounds after which a link is due
COMPUTE_AGE = 3

# Shorter than these multiples of the host's timing jitter, a probe would tell nothing, or too
# little to move an estimate by.
QUICK_JITTERS = 4
CAREFUL_JITTERS = 40

# Probes that run at once over all edges, which may share a host and must not fall behind.
CAREFUL_AT_ONCE, QUICK_AT_ONCE = 36, 16
LEAST_LINKS = 64  # so many aged links are probed however short the round
CROWD = 20  # more trials than this at once must last longer, as their jitter is larger
FIRST_FRACTION = 0.02  # of some work whose time nothing predicts


def most_links(round_size: int, round_s: float, jitter_s: float) -> int:
    """How many aged links to probe. On a real host, only as many as its time allows."""
    if not jitter_s:
        return FOR_EACH_CLIENT * round_size
    # Setting a quick probe up takes about as long as it lasts.
    turns = PART_OF_ROUND * round_s / (2 * QUICK_JITTERS * jitter_s)
    return min(FOR_EACH_CLIENT * round_size, max(LEAST_LINKS, int(turns * QUICK_AT_ONCE)))


def fraction_for(seconds: float, whole_s: float | None) -> float:
    """The fraction of some work that should take about `seconds`."""
    if not whole_s or not seconds:
        return FIRST_FRACTION
    return min(1.0, seconds / whole_s)
