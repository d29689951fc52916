"""Give EEG channels their positions on the head."""

from functools import cache

import mne
import numpy as np

from .._core.labels import bare_name
from .._core.types import Array
from .info import changed_info, positions_of

_FEWEST_TO_ALIGN = 8  # channels with both a measured and a standard position


def with_montage(info: mne.Info, montage: str | None = None) -> mne.Info:
    """The positions of one of MNE's montages or, by default, of the file or the 10-05 system.

    Measured and standard positions are not mixed, since their heads differ. So a channel that
    lacks one among measured ones gets the standard position, moved as the others are.
    """
    eeg = np.flatnonzero(np.equal(info.get_channel_types(), "eeg"))
    positions = positions_of(info)[eeg]
    is_placed = np.isfinite(positions).all(axis=1) & (montage is None)
    if is_placed.all():
        return info
    standard = montage_positions(montage)
    unknown = np.full(3, np.nan)
    by_name = np.array([standard.get(bare_name(info.ch_names[row]), unknown) for row in eeg])
    is_named = np.isfinite(by_name).all(axis=1)
    # Caps that count A1, A2, ..., C1, C2, ... share a few names with the standard by accident.
    if montage is None and 2 * is_named.sum() <= len(eeg):
        return info
    if (is_placed & is_named).sum() >= _FEWEST_TO_ALIGN:
        both, in_space = is_placed & is_named, np.c_[by_name, np.ones(len(eeg))]
        by_name = in_space @ np.linalg.lstsq(in_space[both], positions[both], rcond=None)[0]
        by_name[is_placed] = positions[is_placed]
    elif (is_placed & ~is_named).any():
        return info
    channels = list(info["chs"])
    for row, position in zip(eeg, by_name, strict=True):
        channels[row] = channels[row] | {"loc": np.r_[position, channels[row]["loc"][3:]]}
    return changed_info(info, chs=channels)


def is_standard_name(name: str) -> bool:
    return bare_name(name) in montage_positions(None)


@cache
def montage_positions(name: str | None) -> dict[str, Array]:
    """In head coordinates, by the channels' bare names."""
    if name is None:
        is_renamed = "colin27_1005" in mne.channels.get_builtin_montages()  # since MNE 1.13
        name = "colin27_1005" if is_renamed else "standard_1005"
    montage = mne.channels.make_standard_montage(name)
    to_head = mne.channels.compute_native_head_t(montage)
    places = montage.get_positions()["ch_pos"]
    in_head = mne.transforms.apply_trans(to_head, list(places.values()))
    return dict(zip(map(bare_name, places), in_head, strict=True))
