"""Each person's blink: its pattern on the scalp, and its average before and after correction."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.collections import LineCollection

from ..._clean.interpolation import directions_of
from ..._core.types import Array
from ..._mne.info import positions_of
from ..._study.results import Person
from .small_multiples import CELL_INCHES, Cell, draw_cells
from .style import COLOURS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BEFORE, _AFTER = COLOURS[1], COLOURS[0]
_HEAD_ROOM = 0.65  # of a cell's width, to the left of the waves
_HEAD_INCHES = 0.42  # its radius
_DOT_AREA = 1100  # square points, shared among the channels
_LARGEST_DOT = 60


def draw_blinks(figure: Figure, people: Sequence[Person], *, negative_up: bool) -> None:
    cells, heads = [], []
    for person in people:
        blink, info = person.result.cleaning.blink, person.result.info
        assert blink is not None
        waves = [(blink.before, _BEFORE), (blink.after, _AFTER)]
        cells.append(Cell(f"{person.subject.title}, {blink.channel}", blink.times, waves))
        heights = np.array([blink.pattern.get(name, np.nan) for name in info.ch_names])
        is_eeg = person.result.channels.types == "eeg"
        dots = np.c_[_seen_from_above(positions_of(info)[is_eeg]), heights[is_eeg]]
        heads.append(dots[np.isfinite(dots).all(axis=1)])
    key = {"before": _BEFORE, "after": _AFTER}
    ax, corners = draw_cells(figure, cells, "µV", key, None, negative_up, indent=_HEAD_ROOM)

    scale = _HEAD_INCHES / np.array([CELL_INCHES[0], -CELL_INCHES[1]])
    angles = np.linspace(0, 2 * np.pi, 41)
    outline = np.r_[np.c_[np.sin(angles), np.cos(angles)][1:-1], [[0, 1.18]]]
    centres = np.array(corners) + np.array([_HEAD_ROOM / 2, 0.6])
    outlines = [centre + scale * np.r_[outline, outline[:1]] for centre in centres]
    ax.add_collection(LineCollection(outlines, colors="0.4", linewidths=0.7), autolim=False)
    placed = [(centre, dots) for centre, dots in zip(centres, heads, strict=True) if len(dots)]
    if placed:
        across, down = np.concatenate([centre + scale * dots[:, :2] for centre, dots in placed]).T
        ax.scatter(
            across,
            down,
            s=min(_LARGEST_DOT, _DOT_AREA / max(map(len, heads))),
            c=np.concatenate([dots[:, 2] / np.abs(dots[:, 2]).max() for _, dots in placed]),
            cmap="RdBu_r",
            vmin=-1,
            vmax=1,
            edgecolors="0.7",
            linewidths=0.3,
            rasterized=True,
        )


def _seen_from_above(positions: Array) -> Array:
    """Within a circle of radius 1, at a distance that grows with the angle from the vertex."""
    x, y, z = directions_of(positions).T
    radii, bearings = np.arccos(z.clip(-1, 1)), np.arctan2(y, x)
    radii *= 0.9 / np.nanmax([np.pi / 2, *radii])
    return np.c_[radii * np.cos(bearings), radii * np.sin(bearings)]
