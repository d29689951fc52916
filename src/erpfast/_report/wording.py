"""Numbers and lists as a paper writes them. The templates have each function as a filter."""

import math
import statistics
from collections.abc import Iterable, Mapping, Sequence

from .._core.types import Band, Window

_SMALLEST_P = 0.001
_MISSING = "–"


def number(value: float) -> str:
    """Two decimals, or two digits of something smaller, with a true minus sign."""
    if math.isnan(value):
        return _MISSING
    return (f"{value:.2g}" if 0 < abs(value) < 0.1 else f"{value:.2f}").replace("-", "−")


def short(value: float) -> str:
    """A setting, without needless zeros."""
    return f"{value:g}".replace("-", "−")


def percent(share: float) -> str:
    return _MISSING if math.isnan(share) else f"{share:.1%}"


def interval(low: float, high: float) -> str:
    return _MISSING if math.isnan(low) else f"[{number(low)}, {number(high)}]"


def degrees(df: float) -> str:
    """Degrees of freedom, which have a decimal only after a correction."""
    return _MISSING if math.isnan(df) else f"{round(df, 1):g}"


def p_value(p: float) -> str:
    """With its sign, as in "= .032" or "< .001"."""
    if math.isnan(p):
        return _MISSING
    return "< .001" if p < _SMALLEST_P else f"= {p:.3f}".replace("0.", ".", 1)


def p_cell(p: float) -> str:
    return p_value(p).removeprefix("= ")


def counted(count: int, one: str, several: str = "") -> str:
    return f"{count:,} {one if count == 1 else several or one + 's'}"


def listed(items: Iterable[object], last: str = "and") -> str:
    texts = list(map(str, items))
    return f" {last} ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def as_sentence(text: str) -> str:
    """With a capital and a full stop. A first word that may be a name, such as "rt", stays."""
    first = text.partition(" ")[0]
    is_plain_word = first in ("a", "in", "it", "its", "left", "most", "no", "on", "only", "the")
    text = text[:1].upper() + text[1:] if is_plain_word else text
    return text if text.endswith((".", "?")) else f"{text}."


def span(window: Window) -> str:
    start, stop = (round(edge * 1e3, 1) or 0 for edge in window)  # never -0
    return f"from {short(start)} to {short(stop)} ms"


def rough_span(start: float, stop: float) -> str:
    """In whole milliseconds, for a cluster, whose ends are uncertain."""
    return f"{short(round(1e3 * start))} to {short(round(1e3 * stop))} ms"


def pass_band(band: Band) -> str:
    low, high = band
    if low and high:
        return f"a band-pass from {low:g} to {high:g} Hz"
    return f"a high-pass at {low:g} Hz" if low else f"a low-pass at {high:g} Hz"


def spread(values: Sequence[float]) -> str:
    if min(values) == max(values):
        return f"{values[0]:g}"
    return f"median {statistics.median(values):g} (range {min(values):g} to {max(values):g})"


def formula(weights: Mapping[str, float]) -> str:
    terms = []
    for name, weight in sorted(weights.items(), key=lambda item: item[1] < 0):
        factor = "" if abs(weight) == 1 else f"{abs(weight):g} × "
        terms.append(f"{'minus' if weight < 0 else 'plus'} {factor}{name}")
    return " ".join(terms).removeprefix("plus ")


def place(channels: Sequence[str] | Mapping[str, float]) -> str:
    if isinstance(channels, Mapping):
        return f"at {formula(channels)}"
    return f"at {channels[0]}" if len(channels) == 1 else f"over the mean of {listed(channels)}"


FILTERS = (
    *(number, short, percent, interval, degrees, p_value, p_cell, counted, listed, as_sentence),
    *(span, rough_span, pass_band, spread, formula, place),
)
