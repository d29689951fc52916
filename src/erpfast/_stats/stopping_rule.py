"""When to stop averaging: a sequential sign-flip test for a response, and a bound on its size.

Without a response, a sweep is as likely as its negative. So the sum of the sweeps is one of many
equally likely paths, each with its own signs. At fixed counts of sweeps, the paths with the longest
sums are dropped until the share of alpha that is due has been spent. A response is present if the
real path is among them.
"""

from __future__ import annotations

import math

import numpy as np

from .. import _kernels
from .._core.threads import single_threaded_blas
from .._core.types import Array
from .serial_dependence import variance_inflation

_SIZES = (4, 8, 16, 32)  # the first so many features are tested, to suit slow waves and fast ones
_N_EVEN_LOOKS = 20
_EARLY_RATIO = 1.5  # from one look to the next, before the even ones, for a large response
_FIRST_LOOK = 10  # sweeps; fewer have too few patterns of signs
_LEAST_PATHS = 1024
_LEAST_PATHS_DROPPED = 20  # in all, so that each look has some
_RIDGE_PER_FEATURE = 0.25  # steadies the scatter while there are few sweeps
_POWER_STEPS = 6
_ABSENT_Z = 3.0  # at each look, for under 1% over all of them


def look_counts(n_max: int) -> list[int]:
    """The numbers of sweeps after which the rule is applied. The last is n_max."""
    step = n_max / _N_EVEN_LOOKS
    counts = [step * look for look in range(1, _N_EVEN_LOOKS)]
    early = step * _EARLY_RATIO
    while early >= _FIRST_LOOK:
        counts.append(early)
        early /= _EARLY_RATIO
    return sorted({round(count) for count in counts if count >= _FIRST_LOOK} | {n_max})


def feature_basis(times: Array, window: slice) -> Array:
    """(samples up to the window's end, features): the window's slowest cosines.

    The window's level counts only against a baseline before time 0, since alone it is an offset.
    """
    n_samples = window.stop - window.start
    orders = np.arange(min(n_samples, max(_SIZES) + 1))
    basis = np.zeros((window.stop, len(orders)))
    basis[window] = np.cos(np.pi * np.outer(np.arange(n_samples) + 0.5, orders) / n_samples)
    baseline = np.flatnonzero(times[: window.start] < 0)
    if not len(baseline):
        return basis[:, 1:]
    basis[baseline, 0] = -n_samples / len(baseline)
    return basis[:, : max(_SIZES)]


class SignFlipTest:
    """Is there a response on any channel? The kernel's docstrings give the arrays' layout."""

    def __init__(
        self,
        n_channels: int,
        times: Array,
        window: slice,
        *,
        n_max: int,
        alpha: float,
        rng: np.random.Generator,
    ) -> None:
        kernel, chunks = _kernels.sign_flips, _kernels.running
        self._n_max, self._alpha, self._window = n_max, alpha, window
        self._n_sweeps = self._n_spent = 0
        self.is_doubtful = False  # whether the last look found a wave that dependence may explain

        basis = feature_basis(times, window)
        self._sizes = np.unique(np.minimum(_SIZES, basis.shape[1])).astype(np.intp)
        self._basis = np.zeros((len(basis), kernel.N_FEATURES))
        self._basis[:, : basis.shape[1]] = basis

        n_paths = 2 ** math.ceil(math.log2(max(_LEAST_PATHS, _LEAST_PATHS_DROPPED / alpha)))
        self._is_alive = np.ones(n_paths, bool)
        # The codes go round, and a chunk may start at the last.
        codes = rng.permutation(np.arange(1, n_paths, dtype=np.intp))
        self._codes = np.concatenate([codes, codes[: chunks.MAX_CHUNK]])

        shape = n_channels, chunks.N_GROUPS
        self._groups = np.zeros((*shape, chunks.N_GROUP_FIELDS))
        self._bins = np.zeros((*shape, kernel.N_FEATURES, n_paths + kernel.PATH_PADDING))
        self._scatter = np.zeros((*shape, kernel.N_FEATURES, kernel.N_FEATURES))
        self._batches = np.zeros((*shape, kernel.N_BATCHES, len(times) + 1))

    def add(self, chunk: Array, n_sweeps: int) -> None:
        """Add the first sweeps of (channels, sweeps, times)."""
        start = self._n_sweeps % (len(self._is_alive) - 1)
        codes = self._codes[start : start + n_sweeps]
        _kernels.sign_flips.add_sweeps(
            chunk, codes, self._basis, self._groups, self._bins, self._scatter, self._batches
        )
        self._n_sweeps += n_sweeps

    def look(self) -> bool:
        """Spend the alpha that is due, and return whether a response is present."""
        n_channels, n_paths = len(self._groups), len(self._is_alive)
        n_spent = int(int(n_paths * self._alpha) * math.sqrt(self._n_sweeps / self._n_max))
        if n_spent == self._n_spent and not self.is_doubtful:
            return False
        self._n_spent, n_kept = n_spent, n_paths - n_spent
        scores = np.empty((n_channels, n_paths), np.float32)
        lengths = np.empty((n_channels, len(self._sizes), 3))
        ridge = _RIDGE_PER_FEATURE * self._sizes[-1]
        _kernels.path_scores32.score_paths(
            self._groups, self._bins, self._scatter, self._sizes, ridge, scores, lengths
        )
        highest = scores.max(axis=0)
        alive = highest[self._is_alive]
        alive.partition(n_kept - 1)
        boundary = alive[n_kept - 1]
        self._is_alive &= highest <= boundary
        self.is_doubtful = bool(highest[0] > boundary)
        if not self.is_doubtful:
            return False
        with single_threaded_blas():
            return any(
                self._survives_dependence(channel, lengths[channel], boundary)
                for channel in np.flatnonzero(scores[:, 0] > boundary).tolist()
            )

    def _survives_dependence(self, channel: int, lengths: Array, boundary: float) -> bool:
        """Sign flips assume independent sweeps. Is the real path too long even if they are not?"""
        sums, weights = self._batches_of(channel)
        n_sweeps = self._groups[channel, :, 0].max()
        features = sums[:, : len(self._basis)] @ self._basis
        inflation = variance_inflation(features, weights, n_sweeps)
        length, mean, spread = lengths.T
        real, needed = length**2, (mean + boundary * spread) ** 2
        # The scatter includes the response, so a squared length q stays under n. Hotelling's T²
        # goes as q / (n - q), and it is that which an inflated variance divides.
        is_clear = real * (n_sweeps - needed) > inflation * needed * (n_sweeps - real)
        return bool(np.any(is_clear & (real > needed) & (spread > 0)))

    def is_surely_under(self, smallest: float, channel: int, mean: Array, error: Array) -> bool:
        """Is an average too short to come from a response of this RMS, whatever its shape?

        The worst shape is that of the noise's first principal component. The length of a response
        plus noise is nearly normal, with the mean and variance that follow from its square's.
        """
        mean, error = mean[self._window] / smallest, error[self._window] / smallest
        length, response = math.sqrt(mean @ mean), len(mean)
        if not length < math.sqrt(response):
            return False
        sums, weights = self._batches_of(channel)
        if len(weights) < _FIRST_LOOK:
            return False
        sums, total = sums[:, self._window], weights.sum()
        residuals = (sums - np.outer(weights / total, sums.sum(axis=0))) / (smallest * total)
        largest, noise = _largest_variance(residuals), np.square(residuals).sum()
        # Batches show dependent noise, and the average's error shows what its weights add.
        if 0 < noise < error @ error:
            largest, noise = largest * (error @ error) / noise, error @ error
        square = response + min(noise, error @ error)
        variance = largest * (response + noise / 2) / square
        margin = _ABSENT_Z * (1 + (_ABSENT_Z**2 + 1) / (4 * (len(weights) - 1)))  # Student's t
        return bool(length < math.sqrt(max(square - variance, 0)) - margin * math.sqrt(variance))

    def _batches_of(self, channel: int) -> tuple[Array, Array]:
        """Sums of consecutive weighted sweeps, and of their weights."""
        batches = self._batches[channel, self._groups[channel, :, 0].argmax()]
        batches = batches[: np.count_nonzero(batches[:, -1])]
        return batches[:, :-1], batches[:, -1]


def _largest_variance(residuals: Array) -> float:
    """Along any direction, by power iteration. That is slow only where others are as large."""
    direction = residuals[np.einsum("ij,ij->i", residuals, residuals).argmax()]
    length = math.sqrt(direction @ direction)
    for _ in range(_POWER_STEPS):
        if length > 0:
            direction = (residuals @ (direction / length)) @ residuals
            length = math.sqrt(direction @ direction)
    return length
