"""Test each contrast at all channels and times."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import mne
import numpy as np
import pandas as pd

from .._core.errors import one_line
from .._core.flags import Flag, collecting_flags, warn
from .._core.types import Array
from .._mne.group_evokeds import channel_adjacency, placed_channels
from .._stats.permutation import permutation_test_of_arrays
from .._stats.permutation_result import PermutationTest
from .design import group_of
from .grand import GrandAverage
from .group_scores import AGAINST_ZERO
from .settings import Settings

_FEWEST_TO_INTERPOLATE = 8  # good channels. A spline through fewer is mostly a guess.
_HEAD_CENTRE = (0.0, 0.0, 0.04)  # metres: MNE's default, which needs no digitised head
_CLUSTER_COLUMNS = [
    *("sign", "start", "stop", "channels", "n_points", "mass", "peak_channel", "peak_time", "p"),
]


@dataclass(frozen=True)
class MapTest:
    wave: str
    session: str
    comparison: str  # AGAINST_ZERO, or "a - b" for two groups
    test: PermutationTest | None  # None if it could not be made, and a flag then says why
    flags: tuple[Flag, ...]


def find_maps(settings: Settings, grand: GrandAverage, session: str) -> Iterator[MapTest]:
    """Against zero, and between each pair of groups."""
    if settings.statistics.everywhere is None:
        return
    for name in (*settings.contrasts, *settings.slopes):
        groups = np.array([group_of(p.subject, settings) or "" for p in grand.people.get(name, [])])
        with collecting_flags() as shared_flags:
            waves, channels = _complete_waves(grand, name)
            adjacency = channel_adjacency(grand.info)[channels][:, channels]
        samples = {AGAINST_ZERO: [waves]}
        for pair in combinations(sorted(set(groups.tolist()) - {""}), 2):
            samples[" - ".join(pair)] = [waves[groups == group] for group in pair]
        for comparison, sample in samples.items():
            test = None
            with collecting_flags() as flags:
                try:
                    test = permutation_test_of_arrays(
                        *sample,
                        adjacency=adjacency,
                        ch_names=[grand.ch_names[channel] for channel in channels],
                        times=grand.times,
                        correction=settings.statistics.everywhere,
                        random_state=settings.estimate.random_state,
                    )
                except ValueError as error:
                    warn("no map", f"The test could not be made: {one_line(error)}")
            yield MapTest(name, session, comparison, test, (*shared_flags, *flags))


def clusters_table(maps: Sequence[MapTest]) -> pd.DataFrame:
    rows = [
        {"contrast": found.wave, "comparison": found.comparison, "session": found.session}
        | cluster
        | {"channels": " ".join(cluster["channels"])}
        for found in maps
        if found.test is not None
        for cluster in found.test.clusters.to_dict("records")
    ]
    return pd.DataFrame(rows, columns=["contrast", "comparison", *_CLUSTER_COLUMNS, "session"])


def _complete_waves(grand: GrandAverage, name: str) -> tuple[Array, Array]:
    """Return (people, channels, times), and which of the grand average's channels those are.

    A person's bad channel is interpolated. One without a position is left out for everyone.
    """
    names, members = np.array(grand.ch_names), grand.people.get(name, [])
    if not members:
        return np.empty((0, len(names), 1)), np.arange(len(names))
    waves = np.nan_to_num([grand.wave_of(person, name) for person in members])
    is_bad = ~np.array([grand.is_good[person] for person in members])
    placed = placed_channels(grand.info) if is_bad.any() else None
    if placed is not None:
        rows = np.flatnonzero(np.isin(names, placed["ch_names"]))
        mended = []
        for person, wave, bad in zip(members, waves, is_bad, strict=True):
            if 0 < bad[rows].sum() <= len(rows) - _FEWEST_TO_INTERPOLATE:
                evoked = mne.EvokedArray(wave[rows], placed)
                evoked.info["bads"] = names[rows][bad[rows]].tolist()
                mended.append(f"{person.subject.name} ({', '.join(evoked.info['bads'])})")
                wave[rows] = evoked.interpolate_bads(origin=_HEAD_CENTRE).data
                bad[rows] = False
        if mended:
            text = f"Bad channels were interpolated for this test, in {'; '.join(mended)}."
            warn("interpolated for the map", text)
    is_kept = ~is_bad.any(axis=0)
    if not is_kept.all():
        text = f"The test leaves out {', '.join(names[~is_kept])}: bad or missing in someone."
        warn("channels left out of the map", text)
    return waves[:, is_kept], np.flatnonzero(is_kept)
