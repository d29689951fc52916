"""A small plot for each person. They share one pair of axes, since each new pair takes long."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.lines import Line2D

from ..._core.types import Array, Window
from .panels import Margins, label, lay_out
from .style import LEGEND_COLUMNS, legend_above

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_N_COLUMNS = 5
CELL_INCHES = (1.85, 1.25)
_KEY_ROW_INCHES = 0.22
# The plot's place within its cell, which is 1 wide and 1 high, with y running down.
_WIDTH, _MIDDLE, _HALF_HEIGHT = 0.92, 0.58, 0.36
_MOST_POINTS_AS_LINES = 50_000


class Cell(NamedTuple):
    title: str
    times: Array
    waves: Sequence[tuple[Array, str]]  # with their colours


def draw_cells(
    figure: Figure,
    cells: Sequence[Cell],
    unit: str,
    key: Mapping[str, str],
    window: Window | None = None,
    negative_up: bool = False,
    *,
    indent: float = 0,
) -> tuple[Axes, list[tuple[float, int]]]:
    """Draw each on its own scale, and return the axes and the cells' top left corners.

    ``key`` has each wave's colour by its name. ``indent`` is left free in each cell, in widths.
    """
    step = 1 + indent
    n_columns = int(_N_COLUMNS / step)
    n_rows = max(1, -(-len(cells) // n_columns))
    size = n_columns * step * CELL_INCHES[0], n_rows * CELL_INCHES[1]
    top = 0.15 + _KEY_ROW_INCHES * -(-len(key) // LEGEND_COLUMNS)
    (ax,) = lay_out(figure, 1, size, Margins(0.05, 0.05, 0.05, top))
    ax.set(xlim=(0, n_columns * step), ylim=(n_rows, 0))
    ax.set_axis_off()
    legend_above(ax, [(Line2D([], [], color=colour), name) for name, colour in key.items()])

    corners = [(index % n_columns * step, index // n_columns) for index in range(len(cells))]
    curves, colours, guides, shades = [], [], [], []
    for cell, (left, top) in zip(cells, corners, strict=True):
        across = left + indent + np.linspace(0, _WIDTH, len(cell.times))
        middle = top + _MIDDLE
        high, low = middle - _HALF_HEIGHT, middle + _HALF_HEIGHT
        waves = np.array([wave for wave, _ in cell.waves])
        limit = np.abs(waves[np.isfinite(waves)]).max(initial=0) or 1
        heights = middle + (1 if negative_up else -1) * _HALF_HEIGHT * waves / limit
        curves += [np.c_[across, row] for row in heights]
        colours += [colour for _, colour in cell.waves]
        zero, start, stop = np.interp([0, *(window or (0, 0))], cell.times, across)
        guides += [[(across[0], middle), (across[-1], middle)], [(zero, high), (zero, low)]]
        shades.append([(start, high), (stop, high), (stop, low), (start, low)])
        title = f"{label(cell.title, 16)}  (±{float(f'{limit:.2g}'):g} {label(unit, 8)})"
        ax.text(left + indent, top + 0.16, title, fontsize="small")
    lines = LineCollection(curves, colors=colours, linewidths=0.9)
    lines.set_rasterized(sum(map(len, curves)) > _MOST_POINTS_AS_LINES)
    ax.add_collection(PolyCollection(shades, facecolors="0.93"), autolim=False)
    ax.add_collection(LineCollection(guides, colors="0.75", linewidths=0.6), autolim=False)
    ax.add_collection(lines, autolim=False)
    return ax, corners
