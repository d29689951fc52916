"""Turn people's Evokeds into arrays with the same channels, and find the channels' neighbours."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._core.flags import warn
from .._core.optional import is_evoked, require
from .._core.types import Array

if TYPE_CHECKING:
    import mne
    from scipy.sparse import csr_array

_TYPES_ON_THE_HEAD = ("eeg", "csd", "mag", "grad")
_TIME_TOLERANCE = 0.01  # of a sample. FIF files round the first time and the rate to float32.
_NAMES_SHOWN = 8
_CTF_SYSTEMS = ("ctf64", "ctf151", "ctf275")
_LEAST_LISTED = 0.9  # of the sensors. A system's list that has fewer is another system's.
_SAME_PLACE = 1e-6  # metres


class StackedEvokeds(NamedTuple):
    groups: list[Array]  # each (subjects, channels, times)
    info: mne.Info  # of those channels, as the first Evoked has them
    times: Array
    is_kept: Array  # for each data channel of the first Evoked, whether it is good in everyone


def stack_evokeds(groups: Mapping[str, Sequence[mne.Evoked]]) -> StackedEvokeds:
    """Match the data channels by name. The keys name the groups in messages."""
    people = {
        f"{name}[{index}]": evoked
        for name, group in groups.items()
        for index, evoked in enumerate(group)
    }
    for who, evoked in people.items():
        if not is_evoked(evoked):
            raise TypeError(
                f"{who} must be an Evoked, like the others; got {type(evoked).__name__}. "
                "Pass only Evokeds, or only arrays."
            )
    first_name, first = next(iter(people.items()))
    names = _data_channels(first, first_name)
    for who, evoked in people.items():
        _check_same_channels(_data_channels(evoked, who), who, names, first_name)
        _check_same_times(evoked, who, first, first_name)

    marked_bad = {name for evoked in people.values() for name in evoked.info["bads"]}
    kept = [name for name in names if name not in marked_bad]
    way_out = "To keep such channels, call interpolate_bads() on each Evoked first."
    if not kept:
        raise ValueError(f"Every channel is marked bad in at least one subject. {way_out}")
    if len(kept) < len(names):
        dropped = _listed(name for name in names if name in marked_bad)
        warn(
            "bad channels left out",
            f"Left out for everyone, as marked bad in at least one subject: {dropped}. {way_out}",
        )

    def rows(evoked: mne.Evoked) -> Array:
        return require("mne").pick_channels(evoked.ch_names, kept, ordered=True)

    return StackedEvokeds(
        groups=[np.array([one.data[rows(one)] for one in group]) for group in groups.values()],
        info=require("mne").pick_info(first.info, rows(first), verbose="error"),
        times=first.times,
        is_kept=np.isin(names, kept),
    )


def _data_channels(evoked: mne.Evoked, who: str) -> list[str]:
    by_type = require("mne").channel_indices_by_type(evoked.info, "data")
    indices = [index for kind, some in by_type.items() if kind != "ref_meg" for index in some]
    if not indices:
        raise ValueError(
            f"{who} has no EEG, MEG or other data channel. Give its channels their types with "
            "set_channel_types, or pass arrays."
        )
    return [evoked.ch_names[index] for index in sorted(indices)]


def _check_same_channels(names: list[str], who: str, expected: list[str], first_name: str) -> None:
    differences = [
        f"only {owner} has {_listed(sorted(own))}"
        for owner, own in [(first_name, {*expected} - {*names}), (who, {*names} - {*expected})]
        if own
    ]
    if differences:
        raise ValueError(
            f"Everyone must have the same data channels, but {', and '.join(differences)}. Keep "
            "the shared ones with mne.equalize_channels, or rename or interpolate the others."
        )


def _check_same_times(evoked: mne.Evoked, who: str, first: mne.Evoked, first_name: str) -> None:
    def describe(one: mne.Evoked) -> str:
        return f"{len(one.times)} samples from {one.times[0]:g} to {one.times[-1]:g} s"

    if (
        len(evoked.times) != len(first.times)
        or np.abs(evoked.times - first.times).max() > _TIME_TOLERANCE / first.info["sfreq"]
    ):
        raise ValueError(
            f"Everyone must have the same times, but {first_name} has {describe(first)}, and "
            f"{who} has {describe(evoked)}. Crop or resample them to match."
        )


def _listed(names: Iterable[str]) -> str:
    every = list(names)
    rest = f" and {len(every) - _NAMES_SHOWN} more" if len(every) > _NAMES_SHOWN else ""
    return ", ".join(every[:_NAMES_SHOWN]) + rest


def placed_channels(info: mne.Info) -> mne.Info | None:
    """Return a new Info of the EEG and MEG channels that have a position, or None if none has.

    Names and order stay. Where EEG positions are missing, those of the 10-05 system are used.
    """
    mne = require("mne")
    on_the_head = np.flatnonzero(np.isin(info.get_channel_types(), _TYPES_ON_THE_HEAD))
    if not len(on_the_head):
        return None
    info = _with_standard_positions(mne.pick_info(info, on_the_head, verbose="error"))
    placed = np.flatnonzero([_has_position(channel["loc"]) for channel in info["chs"]])
    return mne.pick_info(info, placed, verbose="error") if len(placed) else None


def _has_position(location: Array) -> bool:
    """MNE writes an unknown position as NaN or as zeros."""
    return bool(np.isfinite(location[:3]).all() and location[:3].any())


def _with_standard_positions(info: mne.Info) -> mne.Info:
    """Measured and standard positions are never mixed, since their heads differ."""
    mne = require("mne")
    eeg = [info["chs"][index] for index in mne.pick_types(info, eeg=True, exclude=[])]
    measured = {channel["ch_name"] for channel in eeg if _has_position(channel["loc"])}
    if len(measured) == len(eeg):
        return info

    renamed = "colin27_1005" in mne.channels.get_builtin_montages()  # in MNE 1.13
    montage = mne.channels.make_standard_montage("colin27_1005" if renamed else "standard_1005")
    standard = montage.get_positions()
    by_name = {name.casefold(): position for name, position in standard["ch_pos"].items()}
    spelled = {channel["ch_name"]: channel["ch_name"].rstrip(". ").casefold() for channel in eeg}
    found = {name: by_name[plain] for name, plain in spelled.items() if plain in by_name}
    # Caps that count A1, A2, ..., C1, C2, ... share a few names with the standard by accident.
    if not measured < found.keys() or 2 * len(found) <= len(eeg):
        return info
    own_montage = mne.channels.make_dig_montage(**(standard | {"ch_pos": found}))
    return info.copy().set_montage(own_montage, on_missing="ignore", verbose="error")


def channel_adjacency(info: mne.Info) -> csr_array:
    """Return which channels are neighbours, with a row and a column for each of ``info``'s.

    Channels of different types never are. One without a position has none, and gets a warning.
    """
    from scipy import sparse

    mne, placed = require("mne"), placed_channels(info)
    index_of = {name: index for index, name in enumerate(info["ch_names"])}
    pairs: list[tuple[int, int]] = []
    unknown = dict.fromkeys(info["ch_names"])
    if placed is not None:
        types = np.array(placed.get_channel_types())
        for kind in np.unique(types):
            of_one_type = mne.pick_info(placed, np.flatnonzero(types == kind), verbose="error")
            matrix, names = _neighbours(of_one_type, str(kind))
            links = zip(*matrix.nonzero(), strict=True)
            pairs += [(index_of[names[one]], index_of[names[other]]) for one, other in links]
            for name in names:
                del unknown[name]
    if unknown and len(index_of) > 1:
        warn(
            "channels without a position",
            f"No position on the head is known for {_listed(unknown)}, so each is tested with no "
            "neighbouring channels. Drop those that are not on the scalp, and give the others "
            "positions with set_montage, or pass adjacency.",
        )
    rows, columns = np.array(pairs, dtype=int).reshape(-1, 2).T
    return sparse.csr_array((np.ones(len(pairs), bool), (rows, columns)), (len(index_of),) * 2)


def _neighbours(info: mne.Info, kind: str) -> tuple[csr_array, list[str]]:
    """Return the neighbours among channels of one type, and the channel that each row is."""
    listed = _listed_neighbours(info, kind) if kind in ("mag", "grad") else None
    return listed or (_triangulate(_positions(info)), list(info["ch_names"]))


def _positions(info: mne.Info) -> Array:
    return np.array([channel["loc"][:3] for channel in info["chs"]])


def _listed_neighbours(info: mne.Info, kind: str) -> tuple[csr_array, list[str]] | None:
    """From MNE's list for the whole MEG system, unless that lacks these sensors.

    MNE tells CTF's systems apart by the number of channels, which is wrong for part of a helmet.
    They share many names, so of the lists with the most names, that with the shortest links wins.
    """
    from scipy import sparse, spatial

    mne = require("mne")
    rows = {_sensor(name): row for row, name in enumerate(info["ch_names"])}
    try:
        with mne.use_log_level("error"):
            lists = [mne.channels.find_ch_adjacency(info, kind)]
    except (ValueError, RuntimeError, KeyError, spatial.QhullError):
        return None
    if info["chs"][0]["coil_type"] == mne.io.constants.FIFF.FIFFV_COIL_CTF_GRAD:
        lists += map(mne.channels.read_ch_adjacency, _CTF_SYSTEMS)

    candidates = []
    for matrix, names in lists:
        present = [index for index, name in enumerate(names) if _sensor(name) in rows]
        own = [rows[_sensor(names[index])] for index in present]
        if len(own) >= _LEAST_LISTED * len(info["ch_names"]):
            links = sparse.csr_array(matrix)[present][:, present]
            ends = _positions(info)[own][np.array(sparse.triu(links, k=1).nonzero())]
            length = np.linalg.norm(ends[0] - ends[1], axis=1).mean() if ends.size else np.inf
            candidates.append(((-len(own), length), links, [info["ch_names"][row] for row in own]))
    return min(candidates, key=lambda candidate: candidate[0])[1:] if candidates else None


def _triangulate(positions: Array) -> csr_array:
    """As MNE does for EEG. Channels at one place are neighbours, and share all their others."""
    from scipy import sparse, spatial

    mne = require("mne")
    distances = spatial.distance.cdist(positions, positions)
    firsts, places = np.unique((distances < _SAME_PLACE).argmax(axis=1), return_inverse=True)
    as_eeg = mne.create_info(len(firsts), 1, "eeg")
    for channel, position in zip(as_eeg["chs"], positions[firsts], strict=True):
        channel["loc"][:3] = position
    try:
        with mne.use_log_level("error"):
            links = mne.channels.find_ch_adjacency(as_eeg, "eeg")[0].toarray()
    except (ValueError, spatial.QhullError):
        # One or two places, or several on a line, make no triangles. They form a chain.
        links = sparse.csgraph.minimum_spanning_tree(distances[np.ix_(firsts, firsts)]).toarray()
    joined = (links + links.T + np.eye(len(firsts))) != 0
    return sparse.csr_array(joined[np.ix_(places, places)])


def _sensor(name: str) -> str:
    """Neuromag's "MEG 0113" is also spelled "MEG0113", and CTF's "MLC11-2908" is "MLC11"."""
    return name.replace(" ", "").partition("-")[0]
