"""Test each contrast at all channels and times."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from .._core.errors import one_line
from .._core.flags import collecting_flags, warn
from .._core.types import Array
from .._mne.group_evokeds import channel_adjacency, placed_channels
from .._stats.permutation import permutation_test_of_arrays
from .._stats.permutation_result import PermutationTest
from .grand import GrandAverage, Member
from .plan import StudyPlan
from .statistics import AGAINST_ZERO

if TYPE_CHECKING:
    import mne
    from scipy.sparse import csr_array

_FEWEST_TO_INTERPOLATE = 8  # good channels. A spline through fewer is mostly a guess.
_HEAD_CENTRE = (0.0, 0.0, 0.04)  # metres: MNE's default, which needs no digitised head


@dataclass(frozen=True)
class Everywhere:
    contrast: str
    session: str | None
    groups: tuple[str, ...]  # none for the test against zero, or else the two that are compared
    test: PermutationTest | None  # None if it could not be made, and a note then says why
    notes: tuple[str, ...]

    @property
    def comparison(self) -> str:
        return " - ".join(self.groups) or AGAINST_ZERO


def test_everywhere(
    plan: StudyPlan, grand: GrandAverage, groups: Mapping[str, str], session: str | None
) -> Iterator[Everywhere]:
    """Against zero, and between each pair of groups."""
    if plan.everywhere is None:
        return
    info = grand.template().info
    for contrast in plan.analysis.contrasts:
        members = grand.people.get(contrast.name, [])
        with collecting_flags() as shared_notes:
            waves, channels = _complete_waves(members, contrast.name, info)
            adjacency = _find_neighbours(info)[channels][:, channels]
        group_of = np.array([groups.get(member.subject.stem, "") for member in members])
        samples: dict[tuple[str, ...], list[Array]] = {(): [waves]}
        for pair in combinations(sorted(set(groups.values())), 2):
            samples[pair] = [waves[group_of == name] for name in pair]
        for compared, sample in samples.items():
            test = None
            with collecting_flags() as notes:
                try:
                    test = permutation_test_of_arrays(
                        *sample,
                        adjacency=adjacency,
                        ch_names=[grand.channels.names[channel] for channel in channels],
                        times=grand.times,
                        correction=plan.everywhere,
                        random_state=plan.analysis.random_state,
                    )
                except ValueError as error:
                    warn("study", f"The test could not be made: {one_line(error)}")
            yield Everywhere(
                contrast.name, session, compared, test, tuple(map(str, (*shared_notes, *notes)))
            )


def _find_neighbours(info: mne.Info) -> csr_array:
    with collecting_flags():  # its advice is for callers who have the Evokeds in hand
        adjacency = channel_adjacency(info)
    placed = placed_channels(info)
    unplaced = [name for name in info["ch_names"] if not placed or name not in placed["ch_names"]]
    if unplaced and len(info["ch_names"]) > 1:
        names = ", ".join(unplaced) if placed else "any channel"
        warn(
            "study",
            f"No position is known for {names}, so each was tested with no neighbouring channels.",
        )
    return adjacency


def _complete_waves(members: Sequence[Member], name: str, info: mne.Info) -> tuple[Array, Array]:
    """Return (people, channels, times), and which of the grand average's channels those are.

    A person's bad channel is interpolated. One without a position is left out for everyone.
    """
    import mne

    names = np.array(info["ch_names"])
    if not members:
        return np.empty((0, len(names), 1)), np.arange(len(names))
    waves = np.array([member.result.waveform(name)[member.rows] for member in members])
    is_bad = ~np.array([member.is_good for member in members])
    placed = placed_channels(info) if is_bad.any() else None
    if placed is not None:
        rows = np.flatnonzero(np.isin(names, placed["ch_names"]))
        mended = []
        for member, wave, bad in zip(members, waves, is_bad, strict=True):
            if 0 < bad[rows].sum() <= len(rows) - _FEWEST_TO_INTERPOLATE:
                evoked = mne.EvokedArray(wave[rows], placed, verbose="error")
                evoked.info["bads"] = names[rows][bad[rows]].tolist()
                mended.append(f"{member.subject.name} ({', '.join(evoked.info['bads'])})")
                wave[rows] = evoked.interpolate_bads(origin=_HEAD_CENTRE, verbose="error").data
                bad[rows] = False
        if mended:
            warn("study", f"Bad channels were interpolated for this test, in {'; '.join(mended)}.")
    is_kept = ~is_bad.any(axis=0)
    if not is_kept.all():
        lost = ", ".join(names[~is_kept])
        warn("study", f"The test leaves out {lost}: bad in someone, and impossible to interpolate.")
    return waves[:, is_kept], np.flatnonzero(is_kept)
