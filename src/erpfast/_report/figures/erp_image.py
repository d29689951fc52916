"""The ERP image: a row of colours for each trial, in the order of a column."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._core.types import Array
from .style import COLOURS, axes, literal, time_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOUR_PERCENTILE = 98  # so that a few artifacts do not wash out the image
_MOST_NAMED_LEVELS = 6
_NAME_OF_A_TIME = re.compile(r"(^|[\W_])(rt|time|latency|delay)($|[\W_])", re.IGNORECASE)
_MS_PER_SECOND = 1e3


class Order(NamedTuple):
    """The column that an image's rows are sorted by."""

    name: str
    values: Array  # for each row. For text, an index into the levels.
    levels: tuple[str, ...] = ()


def draw_images(
    figure: Figure,
    images: Mapping[str, Array],
    times: Array,
    unit: str,
    order: Order | None,
    row_name: str = "Trial",
) -> None:
    """Draw (rows, times) images side by side on the first one's colour scale, above their means."""
    milliseconds = _MS_PER_SECOND * times
    first = next(iter(images.values()))
    limit = np.nanpercentile(np.abs(first), _COLOUR_PERCENTILE) or 1
    widths = [4] * len(images) + [1] * (order is not None)
    grid = figure.add_gridspec(2, len(widths), height_ratios=[3, 1], width_ratios=widths)
    tops = [figure.add_subplot(grid[0, index]) for index in range(len(images))]
    bottoms = [figure.add_subplot(grid[1, index]) for index in range(len(images))]
    extent = (milliseconds[0], milliseconds[-1], 0.5, len(first) + 0.5)
    for top, bottom, (name, image) in zip(tops, bottoms, images.items(), strict=True):
        if top is not tops[0]:
            top.sharex(tops[0])
            top.sharey(tops[0])
            bottom.sharey(bottoms[0])
        bottom.sharex(top)
        shown = top.imshow(
            image, "RdBu_r", vmin=-limit, vmax=limit, extent=extent, aspect="auto", origin="lower"
        )
        top.set_title(literal(name), loc="left")
        if order is not None and (moments := _as_milliseconds(order, times)) is not None:
            top.plot(moments, np.arange(len(image)) + 1, color="black", scalex=False, scaley=False)
        bottom.plot(milliseconds, image.mean(axis=0), color=COLOURS[0])
        time_axes(axes(bottom), unit)
        top.label_outer()
        bottom.label_outer()
    tops[0].set(ylabel=row_name, xlim=extent[:2], ylim=extent[2:])
    if order is not None:
        tops.append(figure.add_subplot(grid[0, -1], sharey=tops[0]))
        _draw_order(axes(tops[-1]), order)
    figure.colorbar(shown, ax=tops, label=unit)


def _as_milliseconds(order: Order, times: Array) -> Array | None:
    """For a column that is named like a time, and mostly lies in the epoch as seconds or as ms."""
    if order.levels or not _NAME_OF_A_TIME.search(order.name):
        return None
    typical, end = np.median(order.values), times[-1]
    if 0 < typical <= end:
        return _MS_PER_SECOND * order.values
    # A value in between may be a slow response in seconds.
    return order.values if 0.1 * end < typical / _MS_PER_SECOND <= end else None


def _draw_order(ax: Axes, order: Order) -> None:
    ax.plot(order.values, np.arange(len(order.values)) + 1, color="black", scaley=False)
    ax.set_xlabel(literal(order.name))
    ax.tick_params(labelleft=False)
    if order.levels:
        named = order.levels if len(order.levels) <= _MOST_NAMED_LEVELS else ()
        ax.set_xticks(range(len(named)), list(map(literal, named)), rotation=90)
