"""The usual detectors of a response, as running sums of sweeps that are weighted by their power."""

import numpy as np
from scipy.special import fdtrc

N_BINS = 16
FMP_FREEDOM = 5  # of the average's variance over time: Elberling and Don's (1984) cautious choice


class CumulativeFmp:
    """The average's variance over time, over the variance of its noise at all time points."""

    def __init__(self):
        self.n = self.total = self.squares = 0

    def add(self, sweeps):
        centred = sweeps - sweeps.mean(axis=1, keepdims=True)
        self.n += len(sweeps)
        self.total += centred.sum(axis=0)
        self.squares += np.vdot(centred, centred)
        signal = self.total @ self.total / self.n
        return fdtrc(FMP_FREEDOM, self.n - 1, signal * (self.n - 1) / (self.squares - signal))


class CumulativeHotelling:
    """Hotelling's T² on the means of time bins."""

    def __init__(self):
        self.n = self.total = self.scatter = 0

    def add(self, sweeps):
        edges = np.linspace(0, sweeps.shape[1], N_BINS + 1).astype(int)
        bins = np.diff(np.add.reduceat(sweeps, edges[:-1], axis=1) / np.diff(edges))
        self.n += len(sweeps)
        self.total += bins.sum(axis=0)
        self.scatter += bins.T @ bins
        size = len(self.total)
        if self.n <= size:
            return 1.0
        share = self.total @ np.linalg.solve(self.scatter, self.total) / self.n
        return fdtrc(size, self.n - size, share / (1 - share) * (self.n - size) / size)


def track(peer, case, step):
    """The peer's p value after each block of sweeps."""
    detector, sweeps = peer(), case.sweeps[:, 0]
    weighted = sweeps[:, case.inside] / sweeps.var(axis=1, keepdims=True)
    starts = range(0, len(sweeps) - step + 1, step)
    return np.array([detector.add(weighted[start : start + step]) for start in starts])
