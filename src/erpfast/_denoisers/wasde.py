"""WaSDe (Benchabane et al.): keep the wavelet details that recur across trials."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _kernels
from .._core.arrays import check_finite
from .._core.checks import check_count, check_number, check_option, generator
from .._core.types import Array, Seed
from .base import Denoiser
from .null import computed_quantiles, sampled_quantiles
from .wavelets import Transform, find_filters

_MAX_LEVEL = 20
_MAX_PERMUTATIONS = 100_000
_MAX_NULL_VALUES = 1 << 27
_BLOCK_VALUES = 1 << 16


class WaSDe(Denoiser):
    """Denoise single trials by wavelet statistical denoising.

    At each level of each channel, the details of all trials are shuffled, to see how large
    a mean over trials gets by chance. The approximation is left alone, slow noise included.

    Parameters
    ----------
    wavelet
        ``"bior3.15"``, or any discrete wavelet of PyWavelets.
    level
        How many levels. None means ``round(log2(times)) - 4``, and at least 1.
    rule
        ``"coefficient"`` shrinks every detail by the thresholds. ``"column"`` also zeroes each
        position whose mean over trials lies between them.
    n_permutations
        At most 100,000. None computes the thresholds without sampling, and is faster.
    confidence
        The share of shuffled means that lie between the thresholds.
    random_state
        Seeds the permutations.

    Attributes
    ----------
    thresholds_ : ndarray
        Shape (channels, levels, 2): the lower and upper threshold, finest level first.
    columns_ : list of ndarray
        For each level, which (channels, positions) are kept.
    share_kept_ : ndarray
        For each channel, the share of the fitted trials' details that are not zeroed.
    level_ : int
        The number of levels used.
    filter_bank_ : ndarray
        The wavelet's four filters.

    Examples
    --------
    >>> from erpfast import simulate
    >>> model = WaSDe(n_permutations=None).fit(simulate.recording().trials)
    >>> model.thresholds_.shape
    (16, 4, 2)
    """

    _linear = False
    _mixes_channels = False
    _fixed_length = True

    def __init__(
        self,
        *,
        wavelet: Any = "bior3.15",
        level: int | None = None,
        rule: str = "column",
        n_permutations: int | None = 1000,
        confidence: float = 0.95,
        random_state: Seed = 0,
    ) -> None:
        self.wavelet = wavelet
        self.level = level
        self.rule = rule
        self.n_permutations = n_permutations
        self.confidence = confidence
        self.random_state = random_state

    def _fit(self, trials: Array, labels: Array) -> None:
        n_trials, n_channels, n_times = trials.shape
        check_option("rule", self.rule, ("column", "coefficient"))
        level = max(1, round(math.log2(n_times)) - 4) if self.level is None else self.level
        self.level_ = check_count("level", level, 1, _MAX_LEVEL)
        self.filter_bank_ = find_filters(self.wavelet)
        transform = Transform(self.filter_bank_, self.level_, n_times)
        quantiles = self._null(n_trials, max(transform.lengths[1:]))
        check_finite(trials, "X")

        details = [np.empty((n_channels, n_trials, n)) for n in transform.lengths[1:]]

        def analyse(rows: slice, channel: int) -> None:
            for stored, part in zip(
                details, transform.forward(trials[rows, channel])[1], strict=True
            ):
                stored[channel, rows] = part

        _each_block(analyse, trials.shape)
        thresholds, self.columns_, kept = [], [], np.zeros(n_channels)
        for detail in details:
            bounds = quantiles(detail)
            columns = np.ones((n_channels, detail.shape[2]), bool)
            if self.rule == "column" and not labels.any():
                columns = _outside(detail.mean(axis=1), bounds)
            elif self.rule == "column":
                parts = (detail.compress(labels == c, axis=1) for c in range(labels.max() + 1))
                columns = np.any([_outside(p.mean(axis=1), quantiles(p)) for p in parts], axis=0)
            channels, positions = columns.nonzero()
            survivors = _outside(detail[channels, :, positions], bounds[channels]).sum(axis=1)
            kept += np.bincount(channels, survivors, n_channels)
            thresholds.append(bounds)
            self.columns_.append(columns)
        self.thresholds_ = np.stack(thresholds, axis=1)
        self.share_kept_ = kept / (n_trials * sum(transform.lengths[1:]))

    def _null(self, n_trials: int, n_positions: int) -> Callable[[Array], Array]:
        tail = (1 - check_number("confidence", self.confidence, 0, 1, strict=True)) / 2
        seed = int(generator(self.random_state).integers(2**62))
        if self.n_permutations is None:
            return lambda details: computed_quantiles(details, tail)
        most = min(_MAX_PERMUTATIONS, _MAX_NULL_VALUES // n_positions)
        hint = "None needs no sampling."
        count = check_count("n_permutations", self.n_permutations, 1, most, hint)
        if n_trials * n_positions > _MAX_NULL_VALUES:
            raise ValueError(
                f"X has {n_trials * n_positions:,} details in a level, too many to shuffle. "
                "Use n_permutations=None."
            )
        return lambda details: sampled_quantiles(details, tail, count, seed)

    def _transform(self, trials: Array) -> Array:
        transform = Transform(self.filter_bank_, self.level_, self.n_times_)
        out = np.empty(trials.shape, trials.dtype)

        def shrink(rows: slice, channel: int) -> None:
            approximation, details = transform.forward(trials[rows, channel])
            for detail, bounds, columns in zip(
                details, self.thresholds_[channel], self.columns_, strict=True
            ):
                detail -= detail.clip(*bounds)
                detail *= columns[channel]
            out[rows, channel] = transform.inverse(approximation, details)

        _each_block(shrink, trials.shape)
        return out


def _outside(values: Array, bounds: Array) -> Array:
    return (values < bounds[:, :1]) | (values > bounds[:, 1:])


def _each_block(function: Callable[[slice, int], None], shape: tuple[int, ...]) -> None:
    """Call function(trials, channel) over blocks that fit in the cache."""
    n_trials, n_channels, n_times = shape
    step = min(n_trials, max(1, _BLOCK_VALUES // n_times))

    def call(task: int) -> None:
        block, channel = divmod(task, n_channels)
        function(slice(block * step, (block + 1) * step), channel)

    _kernels.runtime.for_each(call, -(-n_trials // step) * n_channels, 40.0 * step * n_times)
