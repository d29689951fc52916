"""Numbers and lists as a paper writes them."""

import math
import statistics
from collections.abc import Sequence

from .._core.measures import Contrast
from .._core.types import Window

_SMALLEST_P = 0.001


def number(value: float) -> str:
    """Two decimals, or two digits of something smaller, with a true minus sign."""
    if math.isnan(value):
        return "–"
    return (f"{value:.2g}" if 0 < abs(value) < 0.1 else f"{value:.2f}").replace("-", "−")


def degrees(df: float) -> str:
    """Degrees of freedom, which have a decimal only in Welch's test."""
    return f"{round(df, 1):g}"


def p_value(p: float) -> str:
    """With its sign, as in "= .032" or "< .001"."""
    if math.isnan(p):
        return "–"
    return "< .001" if p < _SMALLEST_P else f"= {p:.3f}".replace("0.", ".", 1)


def counted(count: int, one: str, several: str = "") -> str:
    return f"{count} {one if count == 1 else several or one + 's'}"


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def span(window: Window) -> str:
    start, stop = (round(edge * 1e3, 1) or 0 for edge in window)  # never -0
    return f"from {start:g} to {stop:g} ms".replace("-", "−")


def spread(values: Sequence[float]) -> str:
    if min(values) == max(values):
        return f"{values[0]:g}"
    return f"median {statistics.median(values):g} (range {min(values):g} to {max(values):g})"


def formula(contrast: Contrast) -> str:
    terms = []
    for name, weight in sorted(contrast.weights.items(), key=lambda item: item[1] < 0):
        factor = "" if abs(weight) == 1 else f"{abs(weight):g} × "
        terms.append(f"{'minus' if weight < 0 else 'plus'} {factor}{name}")
    return " ".join(terms).removeprefix("plus ")


def place(channels: Sequence[str]) -> str:
    return f"at {channels[0]}" if len(channels) == 1 else f"over the mean of {listed(channels)}"
