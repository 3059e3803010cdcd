"""A strategy that limits how far the model moves in a round, and tightens the limit as it goes."""

import numpy as np

from hflbed import Strategy


class Clipped(Strategy):
    def __init__(self, limit=1.0):
        self.limit = limit

    def at_cloud(self, current, mean, state):
        state["limit"] = 0.95 * state.get("limit", self.limit)
        step = mean - current
        return current + step * min(1.0, state["limit"] / (np.linalg.norm(step) or 1.0))
