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
    """Each array is (channels, times), or (trials, channels, times), where trials are counted.

    Where every channel is NaN the recording has paused, which counts against none.
    """
    good = good_brain_channels(info)
    n_missing, n_all = np.zeros(len(good)), 0
    for data in arrays:
        with np.errstate(invalid="ignore", over="ignore"):
            is_spoiled = ~np.isfinite(data.sum(axis=-1))[..., good]
        if data.ndim == 3:
            is_missing, spoiled = is_spoiled.T, np.ones(len(good), bool)
        else:
            spoiled = is_spoiled
            is_missing = np.array([~np.isfinite(data[row]) for row in good[spoiled]], bool)
            is_missing = is_missing.reshape(-1, data.shape[1])
        n_paused = is_missing.all(axis=0).sum() if len(is_missing) == len(good) else 0
        n_missing[spoiled] += is_missing.sum(axis=1) - n_paused
        n_all += is_missing.shape[1] - n_paused
    missing = [info.ch_names[row] for row in good[n_missing > _MOSTLY * n_all]]
    if len(good) and (not n_all or len(missing) == len(good)):
        raise ValueError("it holds NaN on every channel, for most of its length.")
    if not missing:
        return info
    warn("channels of NaN", f"{listed(missing)} hold mostly NaN, and were marked as bad.")
    return changed_info(info, bads=[*info["bads"], *missing])
