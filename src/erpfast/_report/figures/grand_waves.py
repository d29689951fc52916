"""A study's waveforms: the grand averages, each person's own, and all channels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.collections import LineCollection

from ..._mne.from_mne import read_channels
from ..._mne.picks import customary_unit
from ..._study.grand import GrandAverage
from ..._study.group import in_session
from ..._study.group_scores import GroupScores
from ..._study.settings import Settings
from ..wording import formula
from .measured import MAX_DRAWN, DrawnMeasure
from .panels import label, lay_out, set_title
from .small_multiples import Cell, draw_cells
from .style import colour_of, region_name, time_axes
from .waveforms import Curve, draw_curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_PEOPLE = 120  # in one figure
_MOST_POINTS_AS_LINES = 20_000  # More are saved as an image, which keeps the report small.


def draw_grand_panels(figure: Figure, drawn: DrawnMeasure, level: str | None = None) -> None:
    width = {1: 4.7, 2: 3.9}.get(len(drawn.panels), 2.4)
    panels = lay_out(figure, len(drawn.panels), (width, 2.7))
    for ax, some in zip(panels, drawn.panels, strict=True):
        draw_grand_average(ax, drawn, some, level)


def draw_group_panels(figure: Figure, drawn: DrawnMeasure, levels: Sequence[str]) -> None:
    """The conditions in each group, on one scale."""
    panels = lay_out(figure, len(levels), (3.9, 2.4), n_columns=2)
    for ax, level in zip(panels, levels, strict=True):
        draw_grand_average(ax, drawn, drawn.panels[0], level)
    limits = np.array([ax.get_ylim() for ax in panels])
    for ax in panels:
        ax.set_ylim(*sorted([limits.min(), limits.max()], reverse=bool(ax.yaxis_inverted())))


def draw_grand_average(
    ax: Axes, drawn: DrawnMeasure, some: Sequence[GroupScores], level: str | None = None
) -> None:
    """Draw some of a measure's waves, of everyone or of one group."""
    measure, grands = drawn.measure, drawn.group.grands
    assert measure is not None
    curves: list[Curve] = []
    colours, times = [], grands[some[0].session].times
    for scores in some:
        curve = drawn.curve(scores, level)
        if curve is not None and len(curve.wave) == len(times):
            curves.append(curve)
            colours.append(drawn.colour_of(scores))
    if not curves:
        ax.set_axis_off()
        set_title(ax, "Nobody in the grand average has these channels.")
        return
    start, stop = measure.window
    ax.axvspan(1e3 * start, 1e3 * stop, color="0.93", zorder=0)
    draw_curves(ax, times, curves, drawn.unit_of(some[0]), colours)
    channels = measure.channels
    where = formula(channels) if isinstance(channels, dict) else region_name(channels)
    set_title(ax, label(where if level is None else f"{where}: {level}", 50))
    ax.yaxis.set_inverted(drawn.group.settings.report.negative_up)


def draw_people(figure: Figure, drawn: DrawnMeasure) -> None:
    """Each person's conditions or, if the measure is taken on none, its first other waves."""
    assert drawn.measure is not None
    some, cells = drawn.panels[0], []
    for person in drawn.group.people[:MAX_PEOPLE]:
        own = [scores for scores in some if scores.session == person.subject.session]
        waves = [(drawn.wave_of(person, s.wave), drawn.colour_of(s)) for s in own]
        if waves := [(wave, colour) for wave, colour in waves if len(wave)]:
            cells.append(Cell(person.subject.title, person.result.times, waves))
    key = {in_session(s.session, s.wave): drawn.colour_of(s) for s in some}
    negative_up = drawn.group.settings.report.negative_up
    draw_cells(figure, cells, drawn.unit_of(some[0]), key, drawn.measure.window, negative_up)


def draw_butterflies(figure: Figure, grand: GrandAverage, settings: Settings) -> None:
    """Every good channel, for each condition, contrast and type of channel."""
    waves = [item for item in grand.waves.items() if item[0] not in settings.slopes][:MAX_DRAWN]
    channels, milliseconds = read_channels(grand.info), 1e3 * grand.times
    kinds = list(dict.fromkeys(channels.types[~channels.bad].tolist()))
    n_columns = 2 if len(waves) in (2, 4) else 3
    panels = iter(lay_out(figure, len(kinds) * len(waves), (2.3, 1.8), n_columns=n_columns))
    is_dense = len(waves) * len(channels) * len(milliseconds) > _MOST_POINTS_AS_LINES
    for kind in kinds:
        unit, scale = customary_unit(kind)
        traces = [wave.data[~channels.bad & (channels.types == kind)] * scale for _, wave in waves]
        limit = 1.05 * np.abs(np.nan_to_num(traces, posinf=0, neginf=0)).max() or 1
        for index, ((name, _), rows) in enumerate(zip(waves, traces, strict=True)):
            ax, colour = next(panels), colour_of(index, len(waves))
            lines = np.stack(np.broadcast_arrays(milliseconds, rows), axis=-1)
            collection = LineCollection(list(lines), colors=colour, linewidths=0.6, alpha=0.6)
            collection.set_rasterized(is_dense)
            ax.add_collection(collection)
            time_axes(ax, unit)
            ax.set_ylim(*sorted([-limit, limit], reverse=settings.report.negative_up))
            set_title(ax, label(name))
