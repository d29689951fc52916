"""Settle one person's channels: ``[channels]``, and then what all of their runs share."""

from collections.abc import Collection, Mapping, Sequence
from copy import deepcopy
from typing import Any, NamedTuple

import mne
import numpy as np
from mne.io.constants import FIFF

from .._clean.continuous import ABSENT
from .._clean.scalp import find_external
from .._core.flags import warn
from .._core.labels import find_name
from .._core.types import Array
from .._mne.info import changed_info
from .._mne.montage import is_standard_name, with_montage
from .._read.runs import Continuous, Run
from .settings import Settings

_LARGEST_HEAD_MOVEMENT = 0.005  # metres, between runs. MEG labs usually allow this within one.


class Arrangement(NamedTuple):
    info: mne.Info
    rows: list[Array]  # for each run, the row of each channel in its file, or ABSENT
    online_reference: str | None  # if it is one of the channels
    deleted: tuple[str, ...] = ()  # which the other people have, and which are added as bad

    def with_zeros(self, positions: Mapping[str, Array], *, are_bad: bool) -> "Arrangement":
        """Add EEG channels that the files do not hold."""
        added = (
            mne.create_info(list(positions), self.info["sfreq"], "eeg")["chs"] if positions else []
        )
        for channel, position in zip(added, positions.values(), strict=True):
            channel["loc"][:3] = position
        bads = [*self.info["bads"], *(positions if are_bad else ())]
        info = changed_info(self.info, chs=[*self.info["chs"], *added], bads=bads)
        rows = [np.r_[rows, np.full(len(added), ABSENT)] for rows in self.rows]
        return self._replace(info=info, rows=rows, deleted=tuple(positions) if are_bad else ())


def info_of(run: Run) -> mne.Info:
    return run.info if isinstance(run, Continuous) else run.epochs.info


def arrange_channels(runs: Sequence[Run], settings: Settings, bad: Collection[str]) -> Arrangement:
    """A channel that is bad in one run is bad in all. Trigger channels are left behind."""
    infos = [info_of(run) for run in runs]
    edited = [_edit_channels(info, settings) for info in infos]
    first = edited[0]
    matched = [{find_name(name, first) or name: c for name, c in run.items()} for run in edited]
    shared = [
        name
        for name, channel in first.items()
        if all(name in run and run[name].kind == channel.kind for run in matched)
    ]
    if not shared:
        raise ValueError("its runs share no channel, or [channels] drops them all.")
    if lacking := sorted({name for run in matched for name in run} - {*shared}):
        warn("runs lack channels", f"some of its runs lack the channels {', '.join(lacking)}.")

    bads = {name for run in matched for name, channel in run.items() if channel.is_bad}
    bads.update(filter(None, (find_name(name, shared) for name in bad)))
    renamed = {infos[0].ch_names[channel.row]: name for name, channel in first.items()}
    channels = [first[name].fields for name in shared]
    info = changed_info(infos[0], chs=channels, bads=bads, projs=_all_projectors(infos, renamed))
    rows = [np.array([run[name].row for name in shared]) for run in matched]
    arranged = _with_online_reference(Arrangement(info, rows, None), runs, settings)
    if settings.channels.montage is not None or settings.clean.bad_channels or settings.clean.eyes:
        return arranged._replace(info=with_montage(arranged.info, settings.channels.montage))
    return arranged


class _Channel(NamedTuple):
    row: int  # in the file
    kind: str
    is_bad: bool
    fields: dict[str, Any]  # MNE's


def _edit_channels(info: mne.Info, settings: Settings) -> dict[str, _Channel]:
    """Rename, drop and retype. A name that this run lacks is passed over."""
    edits = settings.channels

    def spelled(wanted: Collection[str], names: Collection[str]) -> set[str | None]:
        return {find_name(name, names) for name in wanted}

    new_names = {find_name(old, info.ch_names): new for old, new in edits.rename.items()}
    names = [new_names.get(name, name) for name in info.ch_names]
    if twice := [name for name in new_names.values() if names.count(name) > 1]:
        raise ValueError(f"[channels] rename gives it two channels called {twice[0]!r}.")
    dropped, eog = spelled(edits.drop, names), spelled(edits.eog, names)
    scalp = set(names) if edits.scalp is True else spelled(edits.scalp, names)
    kinds = info.get_channel_types()
    external = find_external(names, kinds, scalp | eog | dropped)
    if external:
        warn(
            "not scalp EEG",
            f"by their names, {', '.join(external)} are not scalp EEG, so "
            "they stay out of the reference, the cleaning and the maps. Under [channels], list "
            "them in eog or drop, or in scalp if they are.",
        )

    channels = {}
    for row, (name, kind, fields) in enumerate(zip(names, kinds, info["chs"], strict=True)):
        if kind == "stim" or name in dropped:
            continue
        is_bad = fields["ch_name"] in info["bads"]
        fields = fields | {"ch_name": name, "loc": fields["loc"].copy()}
        if name in eog or name in external:
            kind, code = ("eog", FIFF.FIFFV_EOG_CH) if name in eog else ("bio", FIFF.FIFFV_BIO_CH)
            fields |= {"kind": code, "coil_type": FIFF.FIFFV_COIL_NONE, "unit": FIFF.FIFF_UNIT_V}
        channels[name] = _Channel(row, kind, is_bad, fields)
    return channels


def _with_online_reference(
    arranged: Arrangement, runs: Sequence[Run], settings: Settings
) -> Arrangement:
    """The amplifier's reference is zero, so most files leave it out. A new reference needs it."""
    asked, reference, info = (
        settings.channels.online_reference,
        settings.epochs.reference,
        arranged.info,
    )
    name = runs[0].online_reference if asked is None else asked
    if not name or "eeg" not in info.get_channel_types():
        return arranged
    if (present := find_name(name, info.ch_names)) is not None:
        return arranged._replace(online_reference=present)
    is_listed = isinstance(reference, list) and find_name(name, reference) is not None
    # Files also say such things as "average" or "linked ears", and may have been re-referenced.
    is_needed = reference is not None and is_standard_name(name) and not info["custom_ref_applied"]
    if asked or is_listed or is_needed:
        restored = arranged.with_zeros({name: np.full(3, np.nan)}, are_bad=False)
        return restored._replace(online_reference=name)
    return arranged


def _all_projectors(infos: Sequence[mne.Info], renamed: Mapping[str, str]) -> list[mne.Projection]:
    """Runs can be joined once each has lost whatever any of them has."""
    projectors: dict[tuple[object, ...], mne.Projection] = {}
    for projector in (projector for info in infos for projector in info["projs"]):
        vectors = projector["data"]
        key = (*vectors["col_names"], vectors["data"].astype(np.float32).tobytes())
        if key not in projectors:
            projectors[key] = copy = deepcopy(projector)
            copy["data"]["col_names"] = [renamed.get(name, name) for name in vectors["col_names"]]
    if any(len(info["projs"]) < len(projectors) for info in infos):
        warn(
            "runs differ in their projectors",
            "its runs differ in their projectors, so each run was given all of them.",
        )
        for projector in projectors.values():
            projector["active"] = False
    return list(projectors.values())


def check_head_positions(infos: Sequence[mne.Info]) -> None:
    sensors = [infos[0]["chs"][row]["loc"][:3] for row in mne.pick_types(infos[0], meg=True)]
    transforms = [info["dev_head_t"] for info in infos if info["dev_head_t"] is not None]
    if len(transforms) < 2 or not sensors:
        return
    places = np.array([mne.transforms.apply_trans(t, np.nan_to_num(sensors)) for t in transforms])
    movement = float(np.linalg.norm(places - places[0], axis=2).mean(axis=1).max())
    text = f"its head position differs by {1e3 * movement:.1f} mm between runs"
    if movement > _LARGEST_HEAD_MOVEMENT:
        raise ValueError(
            f"{text}, so they cannot be joined. Align them first, with the destination of "
            "mne.preprocessing.maxwell_filter."
        )
    if movement > _LARGEST_HEAD_MOVEMENT / 100:
        warn("the head moved between runs", f"{text}, which is little, so they were joined.")
