"""Bring electrical channels to volts, however the file spells their unit, or if it gives none."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._core.optional import is_epochs
from .._core.types import Array
from .guards import listed

if TYPE_CHECKING:
    import mne

    from .contents import Channel

BRAIN_POTENTIALS = ("eeg", "seeg", "ecog", "dbs")
POTENTIALS = (*BRAIN_POTENTIALS, "eog", "ecg", "emg")

_VOLTS = r"[\s_-]*v(?:olts?)?"
# Whatever is not ASCII before the V is a µ, read in one code page or another.
_PREFIXES = {"": 1.0, "m|milli": 1e-3, r"u|mu|mc|mi[ck]ro|\?+|[^\0-\x7f]+": 1e-6, "n|nano": 1e-9}
# EEG varies by about 10 µV within a second. The next three are standard deviations in volts.
_SMALLEST_EEG = 1e-9
_LARGEST_LIKELY_EEG = 2e-3  # strong mains hum or drift
_LARGEST_EEG = 0.05
_N_PIECES = 20  # trials or seconds that are measured
_WHOLE_NUMBER_TOLERANCE = 0.02


def volts_per(unit: str) -> float | None:
    """None if this is no unit of voltage."""
    for prefix, volts in _PREFIXES.items():
        if re.fullmatch(f"(?:{prefix}){_VOLTS}", unit.strip("[]() "), re.IGNORECASE):
            return volts
    return None


def bring_to_volts(
    data: mne.io.BaseRaw | mne.BaseEpochs, channels: Sequence[Channel], unit: str | None
) -> list[str]:
    """Rescale the data in place. Trigger channels get back their codes."""
    kinds = np.array(data.get_channel_types())
    applied = np.array([channel.applied for channel in channels], float)
    volts = np.array([volts_per(unit or channel.unit) or np.nan for channel in channels])
    is_potential = np.isin(kinds, POTENTIALS)
    is_brain = np.isin(kinds, BRAIN_POTENTIALS)
    sizes = _typical_sizes(data) / applied  # in the file's own numbers
    notes = []

    is_unstated = is_potential & np.isnan(volts)
    if is_unstated.any():
        size = _median(
            sizes[is_unstated & is_brain if is_brain[is_unstated].any() else is_unstated]
        )
        volts[is_unstated] = 1e-6 if size > _LARGEST_EEG else 1
        if size > _LARGEST_EEG:
            is_all = is_unstated[is_potential].all()
            which = "its EEG" if is_all else listed(np.array(data.ch_names)[is_unstated])
            notes.append(
                f"it gives no unit for {which}, which varies by {size:.3g}, too much for volts, so "
                "it was read as microvolts. If that is wrong, give the option unit."
            )
    size = _median((sizes * volts)[is_brain])
    if unit is None and (size < _SMALLEST_EEG or size > _LARGEST_LIKELY_EEG):
        notes.append(
            f"its EEG varies by {size * 1e6:.3g} microvolts, which is unlikely. If the file's "
            "numbers are in another unit, such as 'mV', give that as the option unit."
        )

    factors = np.where(is_potential, volts / applied, 1)
    for row in np.flatnonzero((kinds == "stim") & (applied != 1)):
        if not _holds_codes(data.get_data(picks=[row])):
            factors[row] = 1 / applied[row]
    _multiply(data, factors)
    return notes


def _holds_codes(values: Array) -> bool:
    codes = np.round(values)
    return bool(codes.any() and np.allclose(values, codes, 0, _WHOLE_NUMBER_TOLERANCE))


def _typical_sizes(data: mne.io.BaseRaw | mne.BaseEpochs) -> Array:
    """Each channel's median standard deviation, or NaN if it is flat or missing."""
    if is_epochs(data):
        trials = data.get_data(copy=False)
        pieces = trials[:: max(1, len(trials) // _N_PIECES)]
    else:
        length = min(data.n_times, max(2, round(data.info["sfreq"])))
        starts = np.linspace(0, data.n_times - length, _N_PIECES).astype(int)
        pieces = np.array([data.get_data(start=first, stop=first + length) for first in starts])
    deviations = pieces.std(axis=2) if np.isfinite(pieces).all() else np.nanstd(pieces, axis=2)
    return np.nanmedian(np.where(deviations > 0, deviations, np.nan), axis=0)


def _median(sizes: Array) -> float:
    known = sizes[np.isfinite(sizes)]
    return float(np.median(known)) if len(known) else np.nan


def _multiply(data: mne.io.BaseRaw | mne.BaseEpochs, factors: Array) -> None:
    for row in np.flatnonzero(factors != 1):
        if is_epochs(data):
            data.get_data(copy=False)[:, row] *= factors[row]
        else:
            data[row, :] = data.get_data(picks=[row]) * factors[row]
