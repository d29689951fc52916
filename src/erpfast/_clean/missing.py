"""Channels that hold NaN in place of a signal."""

from collections.abc import Sequence

import mne
import numpy as np

from .._core.flags import warn
from .._core.types import Array
from .._mne.info import changed_info
from .._read.guards import listed
from .continuous import BRAIN_TYPES

_MOSTLY = 0.5  # a channel that is NaN in more of the data is bad, and costs no trials


def good_brain_channels(info: mne.Info) -> Array:
    is_brain = np.isin(info.get_channel_types(), BRAIN_TYPES)
    return np.flatnonzero(is_brain & ~np.isin(info.ch_names, info["bads"]))


def mark_missing_channels(arrays: Sequence[Array], info: mne.Info) -> mne.Info:
    """Each array is (channels, times), or (trials, channels, times), where trials are counted."""
    n_missing, n_all = np.zeros(info["nchan"]), 0
    for data in arrays:
        with np.errstate(invalid="ignore", over="ignore"):
            is_spoiled = ~np.isfinite(data.sum(axis=-1))
        if data.ndim == 3:
            n_missing += is_spoiled.sum(axis=0)
        else:
            n_missing[is_spoiled] += (~np.isfinite(data[is_spoiled])).sum(axis=1)
        n_all += len(data) if data.ndim == 3 else data.shape[1]
    good = good_brain_channels(info)
    missing = [info.ch_names[row] for row in good[n_missing[good] > _MOSTLY * n_all]]
    if not missing:
        return info
    if len(missing) == len(good):
        raise ValueError("it holds NaN on every channel, for most of its length.")
    warn("channels of NaN", f"{listed(missing)} hold mostly NaN, and were marked as bad.")
    return changed_info(info, bads=[*info["bads"], *missing])
