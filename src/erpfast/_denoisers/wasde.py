"""WaSDe (Benchabane et al.): keep the wavelet details that recur across trials."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from .. import _kernels
from .._core.arrays import as_trials, check_finite, check_trial_count
from .._core.checks import check_count, check_number, check_option, generator
from .._core.types import Array, Seed
from .base import Denoiser, Subset
from .null import computed_quantiles, sampled_quantiles
from .wavelets import find_filters, level_lengths

_MAX_LEVEL = 20
_MAX_PERMUTATIONS = 100_000
_MAX_NULL_VALUES = 1 << 27

_Quantiles = Callable[[Array, Array], Array]  # from details and trials, to (channels, 2)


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
    level_: int
    filter_bank_: Array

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
        (fitted,) = self._fitted_copies(trials, [Subset(np.arange(len(trials)), labels)])
        vars(self).update(vars(fitted))

    def _fitted_copies(self, trials: Array, subsets: Sequence[Subset]) -> Iterator[Self]:
        """The trials are transformed once, however many fits there are."""
        trials = as_trials(trials, "X", "WaSDe", self._min_trials)
        n_times = trials.shape[2]
        check_option("rule", self.rule, ("column", "coefficient"))
        level = max(1, round(math.log2(n_times)) - 4) if self.level is None else self.level
        level = check_count("level", level, 1, _MAX_LEVEL)
        filters = find_filters(self.wavelet)
        lengths = level_lengths(n_times, filters.shape[1], level)
        nulls = [self._null(len(subset.rows), int(lengths[1:].max())) for subset in subsets]
        check_finite(trials, "X")

        details = _kernels.wavelets.details(trials, filters, lengths)
        for subset, quantiles in zip(subsets, nulls, strict=True):
            copy = self._clone()
            copy.level_, copy.filter_bank_ = level, filters
            copy.n_channels_, copy.n_times_ = trials.shape[1:]
            copy._find_thresholds(details, lengths[1:], subset, quantiles)
            yield copy

    def _find_thresholds(
        self, details: Array, widths: Array, subset: Subset, quantiles: _Quantiles
    ) -> None:
        rows, labels = subset
        self.thresholds_, columns, n_outside = _test_columns(details, widths, rows, quantiles)
        if self.rule == "coefficient":
            columns[:] = True
        elif labels.any():
            conditions = (rows[labels == label] for label in range(labels.max() + 1))
            tests = [_test_columns(details, widths, members, quantiles) for members in conditions]
            columns = np.any([test.is_significant for test in tests], axis=0)
        self.columns_ = [level.copy() for level in _by_level(columns, widths)]
        self.share_kept_ = n_outside.sum(axis=1, where=columns) / (len(rows) * widths.sum())

    def _null(self, n_trials: int, n_positions: int) -> _Quantiles:
        check_trial_count(n_trials, self._min_trials, "WaSDe")
        tail = (1 - check_number("confidence", self.confidence, 0, 1, strict=True)) / 2
        seed = int(generator(self.random_state).integers(2**62))
        if self.n_permutations is None:
            return partial(computed_quantiles, tail=tail)
        most = min(_MAX_PERMUTATIONS, _MAX_NULL_VALUES // n_positions)
        hint = "None needs no sampling."
        count = check_count("n_permutations", self.n_permutations, 1, most, hint)
        if n_trials * n_positions > _MAX_NULL_VALUES:
            raise ValueError(
                f"X has {n_trials * n_positions:,} details in a level, too many to shuffle. "
                "Use n_permutations=None."
            )
        return partial(sampled_quantiles, tail=tail, n_permutations=count, seed=seed)

    def _transform(self, trials: Array) -> Array:
        filters = np.ascontiguousarray(self.filter_bank_, float)
        lengths = level_lengths(self.n_times_, filters.shape[1], self.level_)
        columns = np.hstack(self.columns_)
        return _kernels.wavelets.shrink(trials, filters, lengths, self.thresholds_, columns)


class _ColumnTests(NamedTuple):
    thresholds: Array  # (channels, levels, 2)
    is_significant: Array  # (channels, details): the mean over trials is outside the thresholds
    n_outside: Array  # (channels, details): how many single trials are


def _test_columns(
    details: Array, widths: Array, rows: Array, quantiles: _Quantiles
) -> _ColumnTests:
    """For some rows of (channels, trials, details), whose levels have these widths."""
    thresholds = np.stack([quantiles(level, rows) for level in _by_level(details, widths)], axis=1)
    bounds = np.repeat(thresholds.transpose(2, 0, 1), widths, axis=2)
    means, n_outside = _kernels.wavelets.summarise(details, rows, bounds)
    return _ColumnTests(thresholds, (means < bounds[0]) | (means > bounds[1]), n_outside)


def _by_level(details: Array, widths: Array) -> list[Array]:
    return np.split(details, widths[:-1].cumsum(), axis=-1)
