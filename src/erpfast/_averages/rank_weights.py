"""The weight of each rank in a sorted sample of n values (Leonowicz et al.).

Weights are not normalised: whole numbers keep sums exact until the one division.
"""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from typing import Any, TypeAlias

import numpy as np

from .._base.arrays import check_trial_count
from .._base.errors import TooFewTrials
from .._base.types import Array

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
    def span(self) -> slice:
        """The ranks from the first to the last that has any weight."""
        used = self.table.max(axis=0) > 0
        return slice(int(used.argmax()), len(used) - int(used[::-1].argmax()))

    @cached_property
    def flat(self) -> bool:
        """Whether the order of the values between the span's two ends does not matter."""
        inside = self.table[:, self.span][:, 1:-1]
        return bool((inside == inside[:, :1]).all())


Weighting: TypeAlias = Callable[[int], RankWeights]


def weighting(formula: Callable[..., Array], *settings: Any) -> Weighting:
    """The formula as a function of n alone. For a long vector it costs as much as the sort."""
    return partial(_remembered, formula, settings)


def _build(formula: Callable[..., Array], n: int, *settings: Any) -> RankWeights:
    return RankWeights(formula(n, *settings))


_short = lru_cache(maxsize=32, typed=True)(_build)
_long = lru_cache(maxsize=2, typed=True)(_build)


def _remembered(formula: Callable[..., Array], settings: tuple[Any, ...], n: int) -> RankWeights:
    return (_short if n <= 1 << 13 else _long if n <= 1 << 21 else _build)(formula, n, *settings)


def _too_big(low: float, high: float) -> ValueError:
    given = low if low == high else (low, high)
    largest = max(low, high)
    way_out = (
        f"for {largest:g}%, pass {largest / 100:g}"
        if 1 <= largest < 50
        else "it is cut from each end, so keep it under 0.5"
    )
    return ValueError(f"Proportion too big. proportiontocut={given} leaves no trials; {way_out}.")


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
    if low + high <= 8:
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
    kept[kept < 1e-200] = 0  # subnormal products are slow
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
