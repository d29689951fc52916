"""Checks on users' options. Every error names the argument, its value and the way out."""

import math
from collections.abc import Collection, Iterable
from numbers import Integral, Real

import numpy as np

from .types import Array, ArrayLike, Band, Seed, Window

MAX_CHANNELS = 1024  # for methods that hold a matrix of channels by channels
_NAMES_OFFERED = 5
_LEAST_LIKENESS = 0.3  # difflib's ratio. Channel names are short, so one wrong letter is much.


def check_option(name: str, value: object, options: Collection[str], also: str = "") -> str:
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}{also}; got {value!r}.")
    return value


def check_count(name: str, value: object, low: int, high: float = math.inf, hint: str = "") -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        span = f"of at least {low}" if high == math.inf else f"from {low} to {high:,}"
        raise ValueError(
            f"{name} must be a whole number {span}; got {name}={value!r}. {hint}".strip()
        )
    return int(value)


def check_number(
    name: str,
    value: object,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    strict: bool = False,
) -> float:
    """Check for a finite number between the bounds; ``strict`` leaves the bounds out."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and (low < number < high if strict else low <= number <= high):
            return number
    words = ("above", "below") if strict else ("at least", "at most")
    bounds = [f" {w} {b:g}" for w, b in zip(words, (low, high), strict=True) if math.isfinite(b)]
    raise ValueError(f"{name} must be a finite number{' and'.join(bounds)}; got {name}={value!r}.")


def check_channel_count(n_channels: int, method: str, most: int = MAX_CHANNELS) -> None:
    if n_channels > most:
        raise ValueError(
            f"{method} takes at most {most:,} channels; got {n_channels:,}. Pick fewer, "
            "or check that the axes are (trials, channels, times)."
        )


def check_times(times: ArrayLike, n_times: int) -> Array:
    values = np.asarray(times, dtype=float)
    if values.shape != (n_times,):
        raise ValueError(
            f"times must hold one time for each of the {n_times} samples; got shape {values.shape}."
        )
    return values


def check_window(name: str, window: object) -> Window:
    edges = np.asarray(window, dtype=object)
    is_pair = edges.shape == (2,) and all(isinstance(edge, Real) for edge in edges)
    if not is_pair or check_number(name, edges[0]) > check_number(name, edges[1]):
        raise ValueError(
            f"{name} must be (start, stop), two numbers in seconds, in that order; got {window!r}."
        )
    return float(edges[0]), float(edges[1])


def check_band(band: object) -> Band:
    if not isinstance(band, tuple | list) or len(band) != 2:
        raise ValueError(f"band must be (low, high) in Hz; got {band!r}.")
    low, high = (None if edge is None else check_number("band", edge, 0) or None for edge in band)
    if high is not None and high <= (low or 0):
        raise ValueError(f"band must be (low, high) in Hz, in that order; got {band!r}.")
    return low, high


def generator(random_state: Seed) -> "np.random.Generator":
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31 - 1)
    elif not isinstance(random_state, np.random.Generator | None):
        check_count("random_state", random_state, 0, hint="A NumPy Generator works too.")
    return np.random.default_rng(random_state)


def nearest_names(unknown: str, known: Iterable[str]) -> list[str]:
    """A few valid names to offer in place of a wrong one, whatever their letter case."""
    from difflib import get_close_matches

    spelled = {name.casefold(): name for name in known}
    close = get_close_matches(unknown.casefold(), spelled, _NAMES_OFFERED, _LEAST_LIKENESS)
    return [spelled[name] for name in close or list(spelled)[:_NAMES_OFFERED]]
