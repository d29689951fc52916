"""Waveforms with their bands."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from ..._core.optional import require
from ..._core.types import Array
from .style import colour_of, legend, time_axes

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes


class Curve(NamedTuple):
    name: str
    wave: Array
    half_width: Array | None = None  # of its band
    plain: Array | None = None  # the plain mean, drawn dashed


def draw_curves(
    ax: Axes, times: Array, curves: Sequence[Curve], unit: str, colours: Sequence[str] = ()
) -> None:
    milliseconds = 1e3 * times
    entries: list[tuple[Artist, str]] = []
    for index, (name, wave, half_width, plain) in enumerate(curves):
        colour = colours[index] if colours else colour_of(index, len(curves))
        if half_width is not None:
            low, high = wave - half_width, wave + half_width
            ax.fill_between(milliseconds, low, high, color=colour, alpha=0.18, linewidth=0)
        if plain is not None:
            ax.plot(milliseconds, plain, color=colour, linewidth=0.9, linestyle="--")
        (line,) = ax.plot(milliseconds, wave, color=colour, linewidth=2)
        entries.append((line, name))
    if any(curve.plain is not None for curve in curves):
        dashed = require("matplotlib.lines").Line2D([], [], color="0.3", lw=0.9, ls="--")
        entries.append((dashed, "plain mean"))
    legend(ax, entries)
    time_axes(ax, unit)
