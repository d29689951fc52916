"""Projectors and the EEG reference. Each changes arrays of (..., channels, times) in place."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import mne
import numpy as np
from mne.io.constants import FIFF

from .._core.labels import find_name
from .._core.types import Array
from .._mne.info import changed_info

Reference: TypeAlias = Literal["average"] | Sequence[str]


def apply_projectors(
    arrays: Sequence[Array], info: mne.Info, interpolated: Sequence[str] = ()
) -> mne.Info:
    """As MNE does on cutting, but NaN on a channel that no projector uses stays there."""
    if not info["projs"]:
        return info
    info = changed_info(info, projs=[_covering(p, interpolated) for p in info["projs"]])
    identity = np.eye(info["nchan"])
    projected = mne.EvokedArray(identity.copy(), info).apply_proj()
    rows = np.flatnonzero(~np.isclose(projected.data, identity, atol=1e-12, rtol=0).all(axis=1))
    for data in arrays:
        matrix = projected.data[np.ix_(rows, rows)].astype(data.dtype)
        with np.errstate(invalid="ignore"):
            data[..., rows, :] = matrix @ data[..., rows, :]
    return projected.info


def _covering(projector: mne.Projection, interpolated: Sequence[str]) -> mne.Projection:
    """An average reference leaves out the channels that were bad when it was made."""
    names = list(dict.fromkeys([*projector["data"]["col_names"], *interpolated]))
    if projector["kind"] != FIFF.FIFFV_PROJ_ITEM_EEG_AVREF or not interpolated:
        return projector
    vector = {
        "col_names": names,
        "ncol": len(names),
        "data": np.full((1, len(names)), len(names) ** -0.5),
    }
    return mne.Projection(
        data={**projector["data"], **vector}, desc=projector["desc"], kind=projector["kind"]
    )


def set_reference(arrays: Sequence[Array], info: mne.Info, reference: Reference) -> mne.Info:
    """Subtract the mean of the reference channels from every good EEG channel."""
    eeg = mne.pick_types(info, eeg=True, exclude="bads")
    if not len(eeg):
        raise ValueError("[epochs] reference applies to EEG, and it has no good EEG channel.")
    sources = eeg if reference == "average" else _find_reference_channels(info, reference)
    for data in arrays:
        with np.errstate(invalid="ignore"):
            level = sum(data[..., row, :] for row in sources) / len(sources)
            for row in eeg:
                data[..., row, :] -= level
    # An average-reference projector would undo the new reference when a file is read.
    projectors = [p for p in info["projs"] if p["kind"] != FIFF.FIFFV_PROJ_ITEM_EEG_AVREF]
    return changed_info(info, projs=projectors, custom_ref_applied=FIFF.FIFFV_MNE_CUSTOM_REF_ON)


def _find_reference_channels(info: mne.Info, names: Sequence[str]) -> list[int]:
    spelled = {name: find_name(name, info.ch_names) for name in names}
    if missing := [name for name, found in spelled.items() if found is None]:
        raise ValueError(f"it lacks the reference channels {missing}.")
    if bad := [name for name in spelled.values() if name in info["bads"]]:
        raise ValueError(f"its reference channels {bad} are bad, and could not be interpolated.")
    return [info.ch_names.index(name) for name in spelled.values()]
