"""The positions of sensors. A channel without one is kept like any other."""

from collections.abc import Mapping
from pathlib import Path

import mne
import numpy as np

from .._core.errors import one_line
from .._core.flags import warn
from .._core.optional import require
from .._core.types import Array
from .._mne.info import positions_of
from .guards import check_readable, find_beside

_LARGEST_HEAD_RADIUS = 0.25  # metres
_METRES_PER_UNIT = (1, 0.1, 0.01, 0.001)
_ELECTRODE_TYPES = ("eeg", "seeg", "ecog", "dbs")


def from_nose_first(vectors: Array) -> Array:
    """EEGLAB's x points to the nose and its y to the left. MNE's x points to the right."""
    return np.c_[-vectors[:, 1], vectors[:, 0], vectors[:, 2]]


def in_metres(places: Mapping[str, Array]) -> dict[str, Array]:
    """Take the largest unit in which these places fit a head, as MNE does for EEGLAB."""
    if not places:
        return {}
    radius = np.linalg.norm(list(places.values()), axis=1).mean()
    fitting = (unit for unit in _METRES_PER_UNIT if radius * unit < _LARGEST_HEAD_RADIUS)
    unit = next(fitting, _METRES_PER_UNIT[-1])
    return {name: place * unit for name, place in places.items()}


def place_electrodes(info: mne.Info, places: Mapping[str, Array]) -> None:
    types = dict(zip(info.ch_names, info.get_channel_types(), strict=True))
    known = in_metres(
        {name: at for name, at in places.items() if np.isfinite(at).all() and at.any()}
    )
    known = {name: at for name, at in known.items() if types.get(name) in _ELECTRODE_TYPES}
    if known:
        montage = mne.channels.make_dig_montage(known, coord_frame="head")
        info.set_montage(montage, on_missing="ignore")


def place_from_bids(info: mne.Info, file: Path, electrodes: Path | None) -> None:
    """Give a recording that has no positions those of electrodes.tsv, which MNE-BIDS converts."""
    if electrodes is None:
        return
    places = positions_of(info)[np.equal(info.get_channel_types(), "eeg")]
    if not len(places) or np.isfinite(places).any():
        return
    mne_bids = require("mne_bids")
    system = electrodes.name.replace("electrodes.tsv", "coordsystem.json")
    try:
        check_readable(electrodes, electrodes.name)
        check_readable(find_beside(electrodes, system) or electrodes.with_name(system), system)
        described = mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(file.absolute()))
        info.set_montage(described.get_montage(), on_missing="ignore")
    except Exception as error:  # averages need no positions
        warn("no positions", f"{electrodes.name} could not be used: {one_line(error)}")
