"""Draw a permutation test: its statistic, with what reached significance marked."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._core.optional import require
from ..._core.types import Array
from ..._stats.permutation_result import ALPHA, PermutationTest
from .style import COLOURS, axes, literal, time_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WIDTH = 7.5  # inches, like the other figures
_MARGINS_HEIGHT = 1.6  # inches for the title and the time axis
_ROW_HEIGHT = 0.1  # inches, which fit a channel's name
_POINTS_PER_INCH = 72
_FEWEST_ROWS, _MOST_ROWS = 12, 70  # that a new figure makes room for
_FADED = 0.3  # the opacity of points that are not significant
_CORRECTIONS = {"tfce": "TFCE", "cluster": "cluster mass", "max": "the maximum"}


def draw_significance(test: PermutationTest, ax: Axes | None = None) -> Figure:
    """Draw an image of channels by times, or a curve if there is one channel."""
    if not isinstance(test, PermutationTest):
        raise TypeError(
            f"test must be what erpfast.stats.permutation_test returns; got {type(test).__name__}."
        )
    n_channels, n_times = test.p.shape
    times = np.arange(n_times) if test.times is None else 1e3 * test.times
    label = "Trimmed t" if test.settings.statistic == "trimmed" else test.settings.statistic
    if n_channels == 1:
        ax = axes(ax)
        _draw_curve(ax, test, times, label)
    else:
        n_rows = min(max(n_channels, _FEWEST_ROWS), _MOST_ROWS)
        ax = axes(ax, (_WIDTH, _MARGINS_HEIGHT + _ROW_HEIGHT * n_rows))
        _draw_image(ax, test, times, label)
    ax.set_xlabel("Sample" if test.times is None else "Time (ms)")
    ax.set_title(_title(test, "Shaded" if n_channels == 1 else "Outlined"), fontsize="medium")
    figure: Figure = ax.figure.figure  # the outer one, if the axes are in a subfigure
    return figure


def _title(test: PermutationTest, marked: str) -> str:
    """A cluster's p belongs to the whole cluster, so the title must not give it to the points."""
    settings = test.settings
    what = "clusters" if settings.correction == "cluster" else "points"
    what = {-1: f"negative {what}", 0: what, 1: f"positive {what}"}[settings.tail]
    finding = f"{marked}: {what}" if (test.p < ALPHA).any() else f"No {what}"
    return f"{finding} with p < {ALPHA}, corrected by {_CORRECTIONS[settings.correction]}"


def _edges(times: Array) -> Array:
    """Where each sample's cell begins and ends."""
    half_step = (times[-1] - times[0]) / (len(times) - 1) / 2 if len(times) > 1 else 0.5
    return np.linspace(times[0] - half_step, times[-1] + half_step, len(times) + 1)


def _draw_curve(ax: Axes, test: PermutationTest, times: Array, label: str) -> None:
    ax.plot(times, test.statistic[0], color=COLOURS[0], marker="o" if len(times) == 1 else "")
    changes = np.flatnonzero(np.diff(test.p[0] < ALPHA, prepend=False, append=False))
    for start, stop in _edges(times)[changes].reshape(-1, 2):
        ax.axvspan(start, stop, color=COLOURS[0], alpha=0.18, linewidth=0)
    time_axes(ax, f"{label} at {literal(test.ch_names[0])}" if test.ch_names else label)


def _draw_image(ax: Axes, test: PermutationTest, times: Array, label: str) -> None:
    n_channels, edges, significant = len(test.p), _edges(times), test.p < ALPHA
    limit = np.abs(test.statistic).max() or 1
    is_signed = test.settings.statistic != "F"
    image = ax.imshow(
        test.statistic,
        alpha=np.where(significant, 1, _FADED),
        cmap="RdBu_r" if is_signed else "Reds",
        vmin=-limit if is_signed else 0,
        vmax=limit,
        aspect="auto",
        interpolation="nearest",
        extent=(edges[0], edges[-1], n_channels - 0.5, -0.5),
    )
    ax.figure.colorbar(image, ax=ax, label=label, aspect=30)
    outline = require("matplotlib.collections").LineCollection(
        _outline(significant, edges), colors="black", linewidths=0.6
    )
    ax.add_collection(outline, autolim=False)
    if test.times is not None and times[0] < 0 < times[-1]:
        ax.axvline(0, color="0.4", linewidth=0.7)

    inches = ax.get_window_extent().height / ax.figure.dpi
    step = max(1, round(n_channels * _ROW_HEIGHT / inches))
    rows = range(0, n_channels, step)
    names = [literal(test.ch_names[row] if test.ch_names else row) for row in rows]
    ax.set_yticks(rows, names, fontsize=min(9, 0.9 * _POINTS_PER_INCH * inches / len(rows)))
    ax.set_ylabel("Channel")


def _outline(marked: Array, edges: Array) -> Array:
    """Return (lines, 2 ends, x and y) between the cells that are marked and those that are not."""
    rows, columns = np.nonzero(np.diff(marked, axis=1, prepend=False, append=False))
    upright = [edges[columns], rows - 0.5, edges[columns], rows + 0.5]
    rows, columns = np.nonzero(np.diff(marked, axis=0, prepend=False, append=False))
    level = [edges[columns], rows - 0.5, edges[columns + 1], rows - 0.5]
    return np.concatenate([upright, level], axis=1).T.reshape(-1, 2, 2)
