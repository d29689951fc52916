"""Scalp maps: of a measure's window, and of each cluster."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import mne
import numpy as np

from ..._core.types import Array
from ..._estimate.scoring import window_samples
from ..._mne.from_mne import read_channels
from ..._mne.group_evokeds import placed_channels
from ..._mne.picks import customary_unit
from ..._stats.permutation_result import PermutationTest
from ..._study.grand import GrandAverage
from ..._study.group import in_session
from ..wording import p_value, rough_span
from .measured import DrawnMeasure
from .panels import Margins, label, lay_out
from .style import literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_FOR_A_MAP = 4  # channels
_MARK = {"marker": "o", "markerfacecolor": "w", "markeredgecolor": "k", "markersize": 4}


class ScalpMap(NamedTuple):
    title: str
    info: mne.Info
    values: Array  # for each of its channels
    unit: str
    limit: float  # of the colours
    marked: Array | None = None


def map_channels(grand: GrandAverage, kind: str, among: Sequence[str] = ()) -> mne.Info | None:
    """The good, placed channels of one type, if there are enough for a map."""
    channels = read_channels(grand.info)
    is_used = (
        (channels.types == kind) & ~channels.bad & np.isin(channels.names, among or channels.names)
    )
    if is_used.sum() < _FEWEST_FOR_A_MAP:
        return None
    info = placed_channels(mne.pick_info(grand.info, np.flatnonzero(is_used), verbose="error"))
    return info if info is not None and len(info["chs"]) >= _FEWEST_FOR_A_MAP else None


def window_maps(drawn: DrawnMeasure) -> list[ScalpMap]:
    """The mean over the measure's window. Conditions share a colour scale, and so do contrasts."""
    if drawn.measure is None:
        return []
    grands, maps = drawn.group.grands, []
    sessions = dict.fromkeys(scores.session for scores in drawn.scores)
    infos = {name: map_channels(grands[name], drawn.channel_type(name)) for name in sessions}
    for panel in drawn.panels:
        alike = []
        for scores in panel:
            grand, info = grands[scores.session], infos[scores.session]
            if info is not None and scores.wave in grand.people:
                unit, scale = customary_unit(info.get_channel_types()[0])
                rows = [grand.ch_names.index(name) for name in info["ch_names"]]
                samples = window_samples(drawn.measure.window, grand.times, info["sfreq"])
                values = grand.waves[scores.wave].data[rows][:, samples].mean(axis=1) * scale
                title = label(in_session(scores.session, scores.wave), 22)
                unit = drawn.unit_of(scores) or unit
                alike.append(ScalpMap(title, info, np.nan_to_num(values), unit, 0))
        limit = max((np.abs(found.values).max() for found in alike), default=0) or 1
        maps += [found._replace(limit=limit) for found in alike]
    return maps


def cluster_maps(
    grand: GrandAverage, test: PermutationTest, clusters: Sequence[Mapping[str, Any]]
) -> list[ScalpMap]:
    """The test's statistic, as its mean over each cluster's times."""
    assert test.ch_names is not None and test.times is not None
    kinds = dict(zip(grand.ch_names, grand.info.get_channel_types(), strict=True))
    used = {kinds[cluster["peak_channel"]] for cluster in clusters}
    infos = {kind: map_channels(grand, kind, test.ch_names) for kind in used}
    maps = []
    for cluster in clusters:
        if (info := infos[kinds[cluster["peak_channel"]]]) is not None:
            rows = [test.ch_names.index(name) for name in info["ch_names"]]
            is_inside = (test.times >= cluster["start"]) & (test.times <= cluster["stop"])
            values = test.statistic[rows][:, is_inside].mean(axis=1)
            title = f"{rough_span(cluster['start'], cluster['stop'])}, p {p_value(cluster['p'])}"
            marked = np.isin(info["ch_names"], cluster["channels"])
            unit = "F" if test.settings.statistic == "F" else "t"
            maps.append(ScalpMap(title, info, values, unit, np.abs(values).max() or 1, marked))
    return maps


def draw_maps(figure: Figure, maps: Sequence[ScalpMap]) -> None:
    margins = Margins(left=0.1, right=0.7, bottom=0.1)
    panels = lay_out(figure, len(maps), (1.6, 1.6), margins, n_columns=4)
    for ax, found in zip(panels, maps, strict=True):
        is_paired = found.info.get_channel_types()[0] == "grad"  # MNE maps each pair's RMS
        is_signed = found.unit != "F" and not is_paired
        image, _ = mne.viz.plot_topomap(
            found.values,
            found.info,
            axes=ax,
            vlim=(-found.limit if is_signed else 0, found.limit),
            cmap="RdBu_r" if is_signed else "Reds",
            contours=0,
            mask=_by_pair(found) if is_paired else found.marked,
            mask_params=_MARK,
            show=False,
        )
        ax.set_title(found.title, y=1, fontsize="medium")
        bar = figure.colorbar(image, cax=ax.inset_axes((1.06, 0.15, 0.05, 0.6)))
        bar.ax.set_title(literal(found.unit + "\n(RMS)" * is_paired), y=1, fontsize="small")


def _by_pair(found: ScalpMap) -> Array | None:
    """A pair of gradiometers, whose names differ in the last digit, is marked if either is."""
    if found.marked is None:
        return None
    pairs: dict[str, list[bool]] = {}
    for name, is_marked in zip(found.info["ch_names"], found.marked, strict=True):
        pairs.setdefault(name[:-1], []).append(is_marked)
    return np.array([any(pair) for pair in pairs.values() if len(pair) == 2])
