"""The positions of sensors. A channel without one is kept like any other."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._core.errors import one_line
from .._core.optional import require
from .._core.types import Array
from .guards import check_readable, find_beside

if TYPE_CHECKING:
    import mne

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
        montage = require("mne").channels.make_dig_montage(known, coord_frame="head")
        info.set_montage(montage, on_missing="ignore")


def place_from_bids(
    data: mne.io.BaseRaw | mne.BaseEpochs, file: Path, electrodes: Path
) -> list[str]:
    """Give a recording that has no positions those of electrodes.tsv, which MNE-BIDS converts."""
    kinds = data.get_channel_types()
    places = [
        ch["loc"][:3] for ch, kind in zip(data.info["chs"], kinds, strict=True) if kind == "eeg"
    ]
    if not places or np.nan_to_num(places).any():
        return []
    mne_bids = require("mne_bids")
    try:
        check_readable(electrodes, electrodes.name)
        system = electrodes.name.replace("electrodes.tsv", "coordsystem.json")
        if find_beside(electrodes, system) is None:
            return [f"{electrodes.name} was not used, since {system} is missing."]
        described = mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(file.absolute()))
        data.set_montage(described.get_montage(), on_missing="ignore")
    except Exception as error:  # averages need no positions
        return [f"MNE-BIDS could not use the positions in {electrodes.name}: {one_line(error)}"]
    return []
