"""Figures of a study: grand averages, scalp maps, and everyone's scores."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..._core.checks import nearest_names
from ..._core.measures import Measure, Region
from ..._core.types import Array
from ..._estimate.scoring import measured_samples
from ..._group.grand import GrandAverage
from ..._group.group import Group
from ..._group.statistics import GroupScores
from ..._group.study_result import in_session
from ..._mne.group_evokeds import placed_channels
from ..._mne.picks import customary_unit, name_region
from ..._stats.group_tests import within_person_half_width
from ..._stats.scores import SCORES
from .style import axes, colour_of, literal, region_name, time_axes
from .waveforms import Curve, draw_curves

if TYPE_CHECKING:
    import mne
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_DRAWN = 12  # conditions, and contrasts, in one figure
_PANELS_IN_A_ROW = 4
_FEWEST_FOR_A_MAP = 4  # channels
_INCHES_PER_PERSON = 0.17


def scores_of(group: Group, measure: str) -> list[GroupScores]:
    """The conditions and contrasts of a measure that a figure has room for."""
    names = [own.name for own in group.plan.analysis.measures]
    if measure not in names:
        offer = (
            f"The nearest are {nearest_names(str(measure), names)}." if names else "It has none."
        )
        raise ValueError(f"measure must be one of the study's measures; got {measure!r}. {offer}")
    return drawable(group, group.plan.analysis.measures[names.index(measure)])


def drawable(group: Group, measure: Measure) -> list[GroupScores]:
    """A wave is drawn even if nobody has a score in it, as long as the measure has some."""
    every = [scores for scores in group.scores if scores.measure == measure]
    if not any(scores.counted for scores in every):
        return []
    own = [s for s in every if s.counted or s.condition in group.grands[s.session].people]
    conditions = [scores for scores in own if not scores.is_contrast]
    return conditions[:MAX_DRAWN] + [scores for scores in own if scores.is_contrast][:MAX_DRAWN]


def draw_grand_average(
    ax: Axes, group: Group, drawn: Sequence[GroupScores], every: Sequence[GroupScores]
) -> None:
    """Draw some of a measure's waves. Each has the colour of its place among ``every``."""
    curves: list[Curve] = []
    colours, regions, times = [], [], np.empty(0)
    for scores in drawn:
        grand = group.grands[scores.session]
        if scores.condition not in grand.people or (curves and len(grand.times) != len(times)):
            continue
        index = group.plan.analysis.measures.index(scores.measure)
        # A condition's band leaves out what a person adds to all conditions alike.
        together = [scores] if scores.is_contrast else _conditions_beside(scores, every)
        waves = _people_waves(grand, index, together)
        region, wave = _region_wave(grand, scores, index)
        if region is None:
            continue
        band = within_person_half_width(waves)[together.index(scores)] if len(waves) > 1 else None
        curves.append(Curve(in_session(scores.session, scores.condition), wave, band))
        colours.append(colour_of(every.index(scores), len(every)))
        regions.append(region)
        times = grand.times
    if not curves:
        ax.set_axis_off()
        ax.set_title("Nobody in the grand average has these channels.", loc="left")
        return
    start, stop = drawn[0].measure.window
    ax.axvspan(1e3 * start, 1e3 * stop, color="0.93", zorder=0)
    draw_curves(ax, times, curves, regions[0].unit, colours)
    ax.set_title(literal(region_name(regions[0].names)), loc="left")


def _conditions_beside(scores: GroupScores, every: Sequence[GroupScores]) -> list[GroupScores]:
    return [own for own in every if own.session == scores.session and not own.is_contrast]


def _people_waves(grand: GrandAverage, index: int, together: Sequence[GroupScores]) -> Array:
    """(people, waves, times), of those who are in the grand average of all of these.

    That includes those who have a wave but no score, as when a latency is not found.
    """
    names = [scores.condition for scores in together]
    stems = set.intersection(*({m.subject.stem for m in grand.people.get(n, ())} for n in names))
    measured = (m.result.measured[index] for m in grand.members if m.subject.stem in stems)
    usable = (own.waves for own in measured if own.region is not None and not own.region.bad)
    return np.array([[waves[name] for name in names] for waves in usable])


def _region_wave(
    grand: GrandAverage, scores: GroupScores, index: int
) -> tuple[Region | None, Array]:
    """From the grand average itself or, if that lacks a channel, from those who have it."""
    region = name_region(scores.measure.channels, grand.channels, only_good=True)
    if region is not None and not region.left_out:
        traces = grand.waveforms[scores.condition][region.channels]
        return region, traces.mean(axis=0) * region.scale
    waves = _people_waves(grand, index, [scores])
    if not len(waves):
        return None, waves
    regions = (member.result.measured[index].region for member in grand.members)
    return next(filter(None, regions)), waves.mean(axis=(0, 1))


def panel_grid(n_panels: int) -> tuple[int, int]:
    """Rows and columns."""
    return -(-n_panels // _PANELS_IN_A_ROW), min(n_panels, _PANELS_IN_A_ROW)


def size_for_scores(drawn: Sequence[GroupScores]) -> tuple[float, float]:
    n_rows, n_columns = panel_grid(len(drawn))
    return 1.5 + 2.8 * n_columns, n_rows * (1.2 + _INCHES_PER_PERSON * len(_people(drawn)))


def draw_score_panels(figure: Figure, drawn: Sequence[GroupScores]) -> None:
    panels = figure.subplots(*panel_grid(len(drawn)), sharey=True, squeeze=False).ravel()
    for ax, scores in zip(panels, drawn, strict=False):
        draw_scores(axes(ax), [scores], drawn)
    for ax in panels[len(drawn) :]:
        ax.set_axis_off()


def draw_scores(ax: Axes, drawn: Sequence[GroupScores], every: Sequence[GroupScores]) -> None:
    """A row for each person, and one for the mean. Those left out of the tests are hollow."""
    rows = _people(every)
    row_of = {name: row for row, name in enumerate(rows)}
    shifts = np.linspace(-0.4, 0.4, len(drawn) + 2)[1:-1]
    for scores, shift in zip(drawn, shifts, strict=True):
        colour = colour_of(every.index(scores), len(every))
        name = in_session(scores.session, scores.condition)
        people = [person for person in scores.people if person.score.unit == scores.unit]
        places = np.array([row_of[person.subject.name] for person in people]) + shift
        lows, highs = ([getattr(p.score, end) for p in people] for end in ("ci_low", "ci_high"))
        ax.hlines(places, lows, highs, color=colour, linewidth=1, alpha=0.6)
        faces = ["white" if person.left_out else colour for person in people]
        values = [person.score.value for person in people]
        ax.scatter(values, places, 14, faces, edgecolors=colour, zorder=3, label=literal(name))
        mean, low, high = scores.tests[0].test[:3]
        ax.hlines(len(rows) + 0.5 + shift, low, high, color=colour, linewidth=2.5)
        ax.plot(mean, len(rows) + 0.5 + shift, "D", color=colour, markersize=6)
    kind = SCORES[drawn[0].measure.score]
    if kind.is_linear or drawn[0].is_contrast:
        ax.axvline(0, color="0.75", linewidth=0.7, zorder=0)
    labels = [literal(label) for label in rows.values()]
    ax.set_yticks([*range(len(rows)), len(rows) + 0.5], [*labels, "Mean"], fontsize="small")
    ax.set(ylim=(len(rows) + 1.5, -1), xlabel=f"{kind.title.capitalize()} ({drawn[0].unit})")
    if len(drawn) == 1:
        ax.set_title(literal(name), loc="left")
    else:
        ax.legend(frameon=False, fontsize="small")


def _people(drawn: Sequence[GroupScores]) -> dict[str, str]:
    """Each person's label, by their name, with groups together."""
    people = sorted((p for scores in drawn for p in scores.people), key=lambda p: p.group or "")
    return {p.subject.name: p.subject.name + (f" ({p.group})" if p.group else "") for p in people}


def find_map_channels(group: Group, drawn: Sequence[GroupScores]) -> dict[str | None, mne.Info]:
    """For each session that allows a map, its good, placed channels of the measured type."""
    import mne

    found = {}
    for session in dict.fromkeys(scores.session for scores in drawn):
        grand = group.grands[session]
        region = name_region(drawn[0].measure.channels, grand.channels, only_good=True)
        types = grand.channels.types
        same = (types == types[0 if region is None else region.channels[0]]) & ~grand.bad_channels
        if same.sum() < _FEWEST_FOR_A_MAP:
            continue
        info = placed_channels(
            mne.pick_info(grand.template().info, np.flatnonzero(same), verbose="error")
        )
        if info is not None and len(info["chs"]) >= _FEWEST_FOR_A_MAP:
            found[session] = info
    return found


def size_for_maps(drawn: Sequence[GroupScores]) -> tuple[float, float]:
    n_rows, n_columns = panel_grid(len(drawn))
    return 0.5 + 3 * n_columns, 0.3 + 2.6 * n_rows


def draw_maps(
    figure: Figure, group: Group, drawn: Sequence[GroupScores], infos: dict[str | None, mne.Info]
) -> None:
    """The mean over the measure's window. Conditions share a colour scale, and so do contrasts."""
    import mne

    maps = []
    for scores in drawn:
        grand, info = group.grands[scores.session], infos.get(scores.session)
        if info is not None and scores.condition in grand.people:
            unit, scale = customary_unit(info.get_channel_types()[0])
            rows = [grand.channels.names.index(name) for name in info["ch_names"]]
            samples = measured_samples(scores.measure, grand.times, info["sfreq"])
            values = grand.waveforms[scores.condition][rows][:, samples].mean(axis=1) * scale
            maps.append((scores, info, np.nan_to_num(values), unit))
    for place, (scores, info, values, unit) in enumerate(maps, 1):
        ax = figure.add_subplot(*panel_grid(len(maps)), place)
        limit = max(np.abs(m[2]).max() for m in maps if m[0].is_contrast == scores.is_contrast) or 1
        image, _ = mne.viz.plot_topomap(
            values, info, axes=ax, vlim=(-limit, limit), cmap="RdBu_r", show=False
        )
        ax.set_title(literal(in_session(scores.session, scores.condition)))
        figure.colorbar(image, ax=ax, shrink=0.6).ax.set_title(unit, fontsize="medium")
    start, stop = drawn[0].measure.window
    figure.suptitle(f"Mean from {1e3 * start:g} to {1e3 * stop:g} ms")


def size_for_butterflies(grand: GrandAverage) -> tuple[float, float]:
    n_rows, n_columns = panel_grid(min(len(grand.people), MAX_DRAWN))
    return 1 + 3.2 * max(n_columns, 2), 2.8 * n_rows * len(set(grand.channels.types))


def draw_butterflies(figure: Figure, grand: GrandAverage) -> None:
    """Every good channel, for each condition and type of channel."""
    waveforms = list(grand.waveforms.items())[:MAX_DRAWN]
    n_rows, n_columns = panel_grid(len(waveforms))
    kinds = list(dict.fromkeys(grand.channels.types.tolist()))
    for block, kind in enumerate(kinds):
        unit, scale = customary_unit(kind)
        first = None
        for index, (name, waveform) in enumerate(waveforms):
            place = block * n_rows * n_columns + index + 1
            ax = axes(figure.add_subplot(n_rows * len(kinds), n_columns, place, sharey=first))
            first = first or ax
            traces = waveform[~grand.bad_channels & (grand.channels.types == kind)].T * scale
            colour = colour_of(index, len(waveforms))
            ax.plot(grand.times * 1e3, traces, color=colour, linewidth=0.6, alpha=0.6)
            ax.set_title(literal(name), loc="left")
            time_axes(ax, unit)
