"""Pairs of replicates, stacked."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._core.types import Array
from .style import COLOURS, axes, figure_of, legend, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ROW_INCHES = 0.45


def draw_replicates(
    ax: Axes | None, times: Array, rows: list[tuple[str, Array]], unit: str, title: str
) -> Figure:
    """The rows go from the top down, on one scale, which a bar shows."""
    ax = axes(ax, (7.5, 2.5 + _ROW_INCHES * len(rows)))
    pairs = np.ma.masked_invalid([pair for _, pair in rows])
    pairs = pairs - pairs.mean(axis=(1, 2), keepdims=True)
    # Neighbouring rows may interleave where both peak together, but never cross.
    gaps = (pairs[1:].max(axis=1) - pairs[:-1].min(axis=1)).filled(0)
    spacing = max(gaps.max(initial=0), np.abs(pairs.filled(0)).max() / 2) or 1.0
    offsets = -spacing * np.arange(len(rows))
    for offset, pair in zip(offsets, pairs, strict=True):
        lines = ax.plot(1e3 * times, (offset + pair).T, linewidth=1.1)
        for line, colour in zip(lines, COLOURS, strict=False):
            line.set_color(colour)
    ax.set_yticks(offsets, [literal(name) for name, _ in rows])
    ax.set_title(literal(title), loc="left")
    ax.set(xlabel="Time (ms)", xlim=(1e3 * times[0], 1e3 * times[-1]))
    legend(ax, list(zip(lines, ("Odd sweeps", "Even sweeps"), strict=True)))

    height, beside = float(f"{spacing:.1g}"), ax.get_yaxis_transform()
    ax.vlines(1.02, offsets[-1], offsets[-1] + height, "k", transform=beside, clip_on=False)
    ax.text(1.03, offsets[-1] + height / 2, f"{height:g} {unit}", va="center", transform=beside)
    return figure_of(ax)
