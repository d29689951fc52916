"""Test each contrast, slope and effect at all channels and times."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import combinations
from typing import Any, NamedTuple

import mne
import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from .._core.errors import one_line
from .._core.flags import Flag, collecting_flags, raise_flags, warn
from .._core.types import Array
from .._mne.group_evokeds import channel_adjacency, placed_channels
from .._stats.design import DesignError
from .._stats.permutation import permutation_test_of_arrays
from .._stats.permutation_design import Model
from .._stats.permutation_result import PermutationTest
from .design import Layout, design_of, find_layouts, group_of, missing_value
from .grand import GrandAverage
from .group_scores import AGAINST_ZERO
from .results import Person
from .settings import Settings

_FEWEST_TO_INTERPOLATE = 8  # good channels. A spline through fewer is mostly a guess.
_HEAD_CENTRE = (0.0, 0.0, 0.04)  # metres: MNE's default, which needs no digitised head
_CLUSTER_COLUMNS = [
    *("sign", "start", "stop", "channels", "n_points", "mass", "peak_channel", "peak_time", "p"),
]


@dataclass(frozen=True)
class MapTest:
    wave: str  # "" for an effect in the model of the factors' conditions
    session: str  # "" where sessions are a factor
    comparison: str  # AGAINST_ZERO, "a - b" for two groups, or the effect
    test: PermutationTest | None  # None if it could not be made, and a flag then says why
    flags: tuple[Flag, ...]
    grand: GrandAverage  # of the people from whom it was taken
    effect: str = ""


class _Waves(NamedTuple):
    data: Array  # (waves, channels, times)
    ch_names: list[str]
    adjacency: csr_array
    flags: list[Flag]


def find_maps(settings: Settings, grands: Mapping[str, GrandAverage]) -> Iterator[MapTest]:
    """``grands`` are by session."""
    if settings.statistics.everywhere is None:
        return
    for session, grand in grands.items():
        for name in (*settings.contrasts, *settings.slopes):
            yield from _maps_of_wave(settings, grand, session, name)
    waves = list(dict.fromkeys(name for grand in grands.values() for name in grand.people))
    everyone = [person for grand in grands.values() for person in grand.members]
    for layout in find_layouts(settings, waves, list(grands), None) if everyone else ():
        grand = grands.get(layout.session) or GrandAverage.of(everyone, settings.epochs.min_trials)
        yield from _maps_of_model(settings, grand, layout)


def clusters_table(maps: Sequence[MapTest]) -> pd.DataFrame:
    rows = [
        {"contrast": found.wave or found.effect, "comparison": found.comparison}
        | cluster
        | {"channels": " ".join(cluster["channels"]), "session": found.session}
        | {"effect": found.effect, "statistic": found.test.settings.statistic}
        for found in maps
        if found.test is not None
        for cluster in found.test.clusters.to_dict("records")
    ]
    last = "session", "effect", "statistic"
    return pd.DataFrame(rows, columns=["contrast", "comparison", *_CLUSTER_COLUMNS, *last])


def _maps_of_wave(
    settings: Settings, grand: GrandAverage, session: str, name: str
) -> Iterator[MapTest]:
    """Against zero, and between each pair of groups."""
    members, shuffled = grand.people.get(name, []), settings.statistics.shuffle_labels
    groups = np.array([group_of(person.subject, settings) or "" for person in members])
    waves = cache(partial(_complete_waves, grand, [(person, name) for person in members]))
    yield MapTest(name, session, AGAINST_ZERO, *_attempt(settings, grand, waves), grand)
    pairs = list(combinations(sorted(set(groups.tolist()) - {""}), 2))
    n_maps = 1 if shuffled else len(pairs)  # shuffled labels repeat the test of version 0.2.0
    for pair in pairs:
        samples = [groups == group for group in pair]
        found = _attempt(settings, grand, waves, samples, shuffle_labels=shuffled, n_maps=n_maps)
        yield MapTest(name, session, " - ".join(pair), *found, grand)


def _maps_of_model(settings: Settings, grand: GrandAverage, layout: Layout) -> Iterator[MapTest]:
    is_derived = layout.wave in settings.contrasts or layout.wave in settings.slopes
    has_pairs = is_derived and not layout.within and not settings.statistics.covariates
    if has_pairs and len({group_of(p.subject, settings) for p in grand.members} - {None}) <= 2:
        return  # the wave's own maps compare the groups
    people, left_out = _with_every_cell(settings, grand, layout)
    flags, place = [], layout.describe("")
    if left_out:
        text = f"The test leaves out {', '.join(left_out)}, for lack of a cell, group or covariate."
        flags.append(Flag("left out of the map", text, place=place))
    try:
        design = design_of([[p.subject for p in row] for row in people], layout.within, settings)
    except DesignError as error:
        flags.append(Flag("no map", f"The test could not be made: {error}", place=place))
        name = ":".join([*layout.within, *settings.person_columns])
        yield MapTest(layout.wave, layout.session, name, None, tuple(flags), grand, name)
        return

    @cache
    def cells() -> _Waves:
        names = [name for _, name in layout.parts]
        entries = [entry for row in people for entry in zip(row, names, strict=True)]
        found = _complete_waves(grand, entries)
        data = layout.averaging @ found.data.reshape(len(people), len(names), -1)
        return found._replace(
            data=data.reshape(-1, *found.data.shape[1:]), flags=flags + found.flags
        )

    rows = np.arange(len(people) * len(layout.cells)).reshape(len(people), -1)
    for effect in design.effects:
        found = _attempt(settings, grand, cells, design=Model(design.hypothesis(effect), rows))
        yield MapTest(layout.wave, layout.session, effect.name, *found, grand, effect.name)


def _with_every_cell(
    settings: Settings, grand: GrandAverage, layout: Layout
) -> tuple[list[list[Person]], list[str]]:
    """For each person who has them all, whose result holds each part; and the others' names."""
    found = {
        (person.subject.name, person.subject.session, name): person
        for name, members in grand.people.items()
        for person in members
    }
    people, left_out = [], []
    for name in sorted({person.subject.name for person in (*grand.members, *grand.left_out)}):
        row = [found[name, *part] for part in layout.parts if (name, *part) in found]
        if len(row) < len(layout.parts) or missing_value([p.subject for p in row], settings):
            left_out.append(name)
        else:
            people.append(row)
    return people, left_out


def _attempt(
    settings: Settings,
    grand: GrandAverage,
    find_waves: Callable[[], _Waves],
    samples: Sequence[Array | slice] = (slice(None),),
    **options: Any,
) -> tuple[PermutationTest | None, tuple[Flag, ...]]:
    """Whatever goes wrong, in MNE's geometry or for want of memory, costs only this map."""
    test = None
    with collecting_flags() as flags:
        try:
            waves = find_waves()
            raise_flags(waves.flags)
            test = permutation_test_of_arrays(
                *(waves.data[rows] for rows in samples),
                adjacency=waves.adjacency,
                ch_names=waves.ch_names,
                times=grand.times,
                correction=str(settings.statistics.everywhere),
                random_state=settings.estimate.random_state,
                **options,
            )
        except Exception as error:
            warn("no map", f"The test could not be made: {one_line(error)}")
    return test, tuple(flags)


def _complete_waves(grand: GrandAverage, entries: Sequence[tuple[Person, str]]) -> _Waves:
    """A person's bad channel is interpolated. One without a position is left out for everyone."""
    if not entries:
        raise ValueError("nobody has enough trials.")
    names = np.array(grand.ch_names)
    data = np.nan_to_num([grand.wave_of(*entry) for entry in entries])
    is_bad = {person: ~grand.is_good[person] for person, _ in entries}
    with collecting_flags() as flags:
        placed = placed_channels(grand.info) if np.any(list(is_bad.values())) else None
        rows = np.flatnonzero(np.isin(names, placed["ch_names"] if placed else []))
        mended = []
        for person, bad in is_bad.items():
            if 0 < bad[rows].sum() <= len(rows) - _FEWEST_TO_INTERPOLATE:
                own = np.ix_(np.flatnonzero([entry[0] is person for entry in entries]), rows)
                evoked = mne.EvokedArray(np.hstack(list(data[own])), placed)
                evoked.info["bads"] = names[rows][bad[rows]].tolist()
                mended.append(f"{person.subject.name} ({', '.join(evoked.info['bads'])})")
                data[own] = np.hsplit(
                    evoked.interpolate_bads(origin=_HEAD_CENTRE).data, len(own[0])
                )
                bad[rows] = False
        if mended:
            text = f"Bad channels were interpolated for this test, in {'; '.join(mended)}."
            warn("interpolated for the map", text)
        is_kept = ~np.any(list(is_bad.values()), axis=0)
        if not is_kept.all():
            text = f"The test leaves out {', '.join(names[~is_kept])}: bad or missing in someone."
            warn("channels left out of the map", text)
        adjacency = channel_adjacency(grand.info)[is_kept][:, is_kept]
    return _Waves(data[:, is_kept], names[is_kept].tolist(), adjacency, flags)
