"""Check the settings of each rank-weighted average, and bind them to its formula."""

import numpy as np

from .._core.arrays import as_real
from .._core.checks import check_count, check_number
from .._core.types import ArrayLike
from . import rank_weights
from .rank_weights import Weighting


def trimmed(proportiontocut: object) -> Weighting:
    return Weighting(rank_weights.trimmed, _proportions(proportiontocut))


def winsorized(proportiontocut: object) -> Weighting:
    return Weighting(rank_weights.winsorized, _proportions(proportiontocut))


def middle() -> Weighting:
    return Weighting(rank_weights.middle)


def tl(trim: object) -> Weighting:
    hint = "trim counts trials; for a proportion, use trim_mean."
    counts = tuple(check_count("trim", end, 0, hint=hint) for end in _ends("trim", trim))
    return Weighting(rank_weights.tl, counts)


def tanh(k: object, s: object) -> Weighting:
    slope = None if k is None else check_number("k", k, 0, strict=True)
    return Weighting(rank_weights.tanh, (slope, check_number("s", s, high=1, strict=True)))


def given(weights: ArrayLike) -> Weighting:
    table = np.array(as_real(weights, "weights"), dtype=float, order="C")
    if table.ndim not in (1, 2) or table.size == 0:
        raise ValueError(f"weights must have shape (n,) or (m, n); got {table.shape}.")
    peak = table.max(axis=-1, keepdims=True)
    if not (table.min() >= 0 and np.isfinite(peak).all() and peak.all()):
        raise ValueError(
            "weights must be finite and not negative, with a positive one in each set; got "
            f"{np.array2string(table, threshold=12)}."
        )
    # With its largest weight between 1 and 2, a set has a finite sum.
    return Weighting(rank_weights.given, (np.ldexp(table, 1 - np.frexp(peak)[1]),))


def _ends(name: str, value: object) -> tuple[object, object]:
    if isinstance(value, np.ndarray):
        value = value[()] if value.ndim == 0 else tuple(value)
    if not isinstance(value, tuple | list):
        return value, value
    if len(value) != 2:
        raise ValueError(f"{name} must be one number or a (low, high) pair; got {value!r}.")
    return value[0], value[1]


def _proportions(proportiontocut: object) -> tuple[object, object]:
    """They keep their type, so that int(proportion * n) rounds as it does in SciPy."""
    ends = _ends("proportiontocut", proportiontocut)
    for end in ends:
        check_number("proportiontocut", end, 0)
    return ends
