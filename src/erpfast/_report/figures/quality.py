"""Figures of how well a method works: convergence, and the table of gains."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..._core.optional import require
from ..._core.types import Array
from ..._estimate.estimator import short_name
from .style import COLOURS, colour_of, legend, literal

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_SHRUNK = 0.9  # a method that keeps less amplitude is drawn in a warning colour


def draw_convergence(ax: Axes, tracks: Sequence[tuple[str, Array]], unit: str) -> None:
    entries = []
    for index, (name, track) in enumerate(tracks):
        colour = colour_of(index, len(tracks))
        (line,) = ax.loglog(np.arange(2, len(track) + 2), track, color=colour, linewidth=1.2)
        entries.append((line, name))
    legend(ax, entries)
    _plain_log_ticks(ax, 10, (1, 2, 5))
    ax.set(xlabel="Trials", ylabel=f"Mean squared change ({f'({unit})' if '/' in unit else unit}²)")


def draw_gains(ax: Axes, table: pd.DataFrame) -> None:
    rows = list(table.sort_values("gain", na_position="first").itertuples())
    ax.axvline(1, color="0.6", linewidth=0.8)
    for y, row in enumerate(rows):
        colour = COLOURS[1] if row.amplitude < _SHRUNK else COLOURS[0]
        ax.plot([row.gain_low, row.gain_high], [y, y], color=colour, alpha=0.5, linewidth=2.5)
        ax.plot(row.gain, y, "o", color=colour)
        kept = "unknown" if np.isnan(row.amplitude) else f"{row.amplitude:.0%}"
        ax.text(1.02, y, kept, transform=ax.get_yaxis_transform(), va="center", color=colour)
    ax.text(1.02, 1, "Amplitude\nkept", transform=ax.transAxes, va="bottom")
    names = [
        short_name(r.method, r.denoiser if isinstance(r.denoiser, str) else None) for r in rows
    ]
    ax.set_yticks(range(len(rows)), [literal(name) for name in names])
    ax.set_xscale("log", base=2)
    gains = [row.gain for row in rows if row.gain > 0] + [1]
    left, right = ax.get_xlim()
    ax.set_xlim(max(left, min(gains) / 2), min(right, max(gains) * 2))
    _plain_log_ticks(ax, 2, (1, 1.5))
    ax.set_ylim(-0.6, len(rows) - 0.4)
    ax.set_xlabel("Gain over the plain mean on held-out trials (2 = twice the trials)")


def _plain_log_ticks(ax: Axes, base: int, steps: tuple[float, ...]) -> None:
    ticker = require("matplotlib.ticker")
    left, right = ax.get_xlim()
    is_wide = right > 3 * left
    if right > 100 * left:  # too many ticks would run into each other
        base, steps = 10, (1,)
    ax.xaxis.set_major_locator(ticker.LogLocator(base, steps) if is_wide else ticker.AutoLocator())
    ax.xaxis.set_major_formatter("{x:g}")
    ax.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
