"""The weight of each rank in a sorted sample of n values (Leonowicz et al.).

Weights are not normalised: whole numbers keep sums exact until the one division.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from .._core.arrays import check_trial_count
from .._core.errors import TooFewTrials
from .._core.flags import warn
from .._core.types import Array

_MAX_SHORT = 1 << 13  # many sets of up to this many weights are remembered
_MAX_REMEMBERED = 1 << 21  # and two sets of up to this many, at 16 MB each
_MAX_PRODUCT_TERMS = 8  # a product of more counts than this might overflow
_NEGLIGIBLE = 1e-200  # smaller weights become zero, since subnormal products are slow
_PEAK_EXPONENT = 64  # the largest of a set of fractional weights becomes about 2**64


class RankWeights:
    """One or more sets of weights for n ranks, and what their shape allows."""

    def __init__(self, weights: Array) -> None:
        self.table = np.atleast_2d(weights)
        if (self.table != np.rint(self.table)).any():
            # A fraction of a tiny value would round to zero. A power of two changes no result.
            exponents = np.frexp(self.table.max(axis=1, keepdims=True))[1]
            self.table = np.ldexp(self.table, _PEAK_EXPONENT - exponents)
        self.totals = self.table.sum(axis=1)

    @cached_property
    def shares(self) -> Array:
        """The first set of weights, divided by its total."""
        return self.table[0] / self.totals[0]

    @cached_property
    def span(self) -> slice:
        """The ranks from the first to the last that has any weight."""
        used = self.table.max(axis=0) > 0
        return slice(int(used.argmax()), len(used) - int(used[::-1].argmax()))

    @cached_property
    def flat(self) -> bool:
        """Whether the order of the values between the span's two ends does not matter."""
        inside = self.table[:, self.span][:, 1:-1]
        return bool((inside == inside[:, :1]).all())


class Weighting(NamedTuple):
    """A formula with its settings. Call it with a count of values to get their weights."""

    formula: Callable[..., Array]
    settings: tuple[object, ...] = ()

    def __call__(self, n: int) -> RankWeights:
        # For one long vector the weights cost as much as the sort, so they are remembered.
        if self.formula is given or n > _MAX_REMEMBERED:
            return _build(self.formula, n, *self.settings)
        return (_short if n <= _MAX_SHORT else _long)(self.formula, n, *self.settings)

    def checked(self, n: int) -> RankWeights:
        """The weights, with SciPy's warning if they leave nothing."""
        weights = self(n)
        if not weights.totals[0]:
            warn(
                "all trials trimmed",
                f"Mean of empty slice: proportiontocut cuts all {n} trials, so the result is NaN.",
            )
        return weights

    def if_defined(self, n: int) -> RankWeights | None:
        """Weights for a count that may not occur, so that it must not raise or warn yet."""
        with suppress(ValueError):
            weights = self(n)
            return weights if weights.totals[0] else None
        return None


def _build(formula: Callable[..., Array], n: int, *settings: object) -> RankWeights:
    return RankWeights(formula(n, *settings))


_short = lru_cache(maxsize=32, typed=True)(_build)
_long = lru_cache(maxsize=2, typed=True)(_build)


def _too_big(low: float, high: float) -> ValueError:
    shown = low if low == high else (low, high)
    largest = max(low, high)
    way_out = (
        f"for {largest:g}%, pass {largest / 100:g}"
        if 1 <= largest < 50
        else "it is cut from each end, so keep it under 0.5"
    )
    return ValueError(f"Proportion too big. proportiontocut={shown} leaves no trials; {way_out}.")


def trimmed(n: int, low: float, high: float) -> Array:
    first, stop = int(low * n), n - int(high * n)
    if first > stop:
        raise _too_big(low, high)
    weights = np.zeros(n)
    weights[first:stop] = 1
    return weights


def winsorized(n: int, low: float, high: float) -> Array:
    if low + high > 1 or max(low, high) >= 1:
        raise _too_big(low, high)
    # The ends cross when exactly all is cut, which leaves the two ranks at the cut.
    first, last = sorted((min(int(low * n), n - 1), max(n - 1 - int(high * n), 0)))
    weights = np.zeros(n)
    weights[first : last + 1] = 1
    weights[first] += first
    weights[last] += n - 1 - last
    return weights


def middle(n: int) -> Array:
    weights = np.zeros(n)
    weights[[(n - 1) // 2, n // 2]] = 1
    return weights


def tl(n: int, low: int, high: int) -> Array:
    """C(i, low) * C(n - 1 - i, high), for i counted from 0."""
    check_trial_count(n, low + high + 1, f"tl_mean with trim={low if low == high else (low, high)}")
    weights = np.zeros(n)
    kept = weights[low : n - high]
    if low + high <= _MAX_PRODUCT_TERMS:
        kept[:] = 2.0 ** (-(low + high) * (n // 2).bit_length())
        for j in range(low):
            kept *= np.arange(low - j, n - high - j, dtype=float)
        for j in range(high):
            kept *= np.arange(n - 1 - low - j, high - 1 - j, -1, dtype=float)
        return weights
    # The binomials would overflow, so step outward from the largest weight by ratios.
    i = np.arange(low, n - high - 1, dtype=float)
    ratio = (i + 1) * (n - 1 - i - high) / ((i + 1 - low) * (n - 1 - i))
    peak = np.count_nonzero(ratio > 1)
    with np.errstate(under="ignore"):
        kept[peak] = 1
        kept[peak + 1 :] = np.cumprod(ratio[peak:])
        kept[:peak] = np.cumprod(1 / ratio[:peak][::-1])[::-1]
    kept[kept < _NEGLIGIBLE] = 0
    return weights


def tanh(n: int, k: float | None, s: float) -> Array:
    slope, half = 10 / n if k is None else k, (n + 1) // 2
    if math.tanh(slope * half) <= s:
        raise TooFewTrials(
            f"tanh_mean with k={slope:g} and s={s:g} gives no weight to any of {n} trials. "
            "Raise k or lower s."
        )
    weights = np.arange(1.0, n + 1)
    rising = weights[:half]
    np.tanh(np.multiply(rising, slope, out=rising), out=rising)
    if s:
        np.maximum(rising - s, 0, out=rising)
    weights[half:] = weights[: n - half][::-1]
    return weights


def given(n: int, table: Array) -> Array:
    """The user's own weights, which fit one count only."""
    if n != table.shape[-1]:
        raise ValueError(f"weights needs one entry for each of {n} trials; got {table.shape}.")
    return table
