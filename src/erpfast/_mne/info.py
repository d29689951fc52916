"""Build MNE's measurement info, whose fields MNE lets only its own methods change."""

import mne
import numpy as np

from .._core.types import Array

# What describes the signals. The rest tells of the person, the visit, the site or the device.
_IMPERSONAL = (
    *("chs", "bads", "projs", "comps", "sfreq", "highpass", "lowpass", "line_freq", "dig"),
    *("dev_head_t", "ctf_head_t", "dev_ctf_t", "custom_ref_applied", "kit_system_id"),
)


def changed_info(info: mne.Info, **fields: object) -> mne.Info:
    """A new Info with these fields. It shares the others with ``info``."""
    values = {**info, **fields}
    names = [channel["ch_name"] for channel in values["chs"]]
    bads = [name for name in names if name in values["bads"]]
    return mne.Info(values | {"ch_names": names, "nchan": len(names), "bads": bads})


def anonymous_info(info: mne.Info) -> mne.Info:
    """A new Info that can be shared."""
    blank = mne.create_info(1, info["sfreq"])
    # MaxFilter's part of the history gives the rank of the data. The rest has names and dates.
    history = [
        {"max_info": step["max_info"]} for step in info["proc_history"] if "max_info" in step
    ]
    return changed_info(blank, **{key: info[key] for key in _IMPERSONAL}, proc_history=history)


def positions_of(info: mne.Info) -> Array:
    """(channels, 3), in metres. NaN where unknown, which MNE also writes as zeros."""
    positions = np.array([channel["loc"][:3] for channel in info["chs"]])
    return np.where(positions.any(axis=1, keepdims=True), positions, np.nan)
