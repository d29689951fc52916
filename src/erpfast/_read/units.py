"""Bring electrical channels to volts, however the file spells their unit, or if it gives none."""

import re
from collections.abc import Sequence
from functools import cache

import mne
import numpy as np

from .._core.flags import warn
from .._core.types import Array
from .contents import Channel
from .guards import Unusable, listed

BRAIN_POTENTIALS = ("eeg", "seeg", "ecog", "dbs")
POTENTIALS = (*BRAIN_POTENTIALS, "eog", "ecg", "emg")

_VOLTS = r"[\s_-]*v(?:olts?)?"
# Whatever is not ASCII before the V is a µ, read in one code page or another.
_PREFIXES = {"": 1.0, "m|milli": 1e-3, r"u|mu|mc|mi[ck]ro|\?+|[^\0-\x7f]+": 1e-6, "n|nano": 1e-9}
_UNITS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "nV": 1e-9}
N_PIECES = 20  # trials or seconds that are measured
_SAMPLES_MEASURED = 64  # in each, or up to twice as many
# EEG varies by about 10 µV within a second. All these are standard deviations in volts.
_USUAL_EEG = (5e-7, 2e-3)  # the upper end needs strong mains hum or drift
_POSSIBLE_EEG = (5e-8, 5e-3)
_POSSIBLE_BY_OPTION = (1e-9, 5e-2)  # where the user has stated the unit
_LARGEST_UNSTATED_VOLTS = 1e-3  # more is likelier 1 µV in millivolts than 1 mV of EEG


@cache
def volts_per(unit: str) -> float | None:
    """None if this is no unit of voltage."""
    for prefix, volts in _PREFIXES.items():
        if re.fullmatch(f"(?:{prefix}){_VOLTS}", unit.strip("[]() "), re.IGNORECASE):
            return volts
    return None


def factors_to_si(
    pieces: Array, info: mne.Info, channels: Sequence[Channel], unit: str | None
) -> Array:
    """For each channel, judged on some (pieces, channels, times). Triggers get their codes back."""
    kinds = np.array(info.get_channel_types())
    applied = np.array([channel.applied for channel in channels], float)
    volts = np.array([volts_per(unit or channel.unit) or np.nan for channel in channels])
    is_potential = np.isin(kinds, POTENTIALS)
    is_brain = np.isin(kinds, BRAIN_POTENTIALS) & ~np.isin(info.ch_names, info["bads"])
    sizes = _standard_deviations(pieces) / applied  # in the file's own numbers

    if (is_unstated := is_potential & np.isnan(volts)).any():
        is_all = is_unstated[is_potential].all()
        which = "its EEG" if is_all else listed(np.array(info.ch_names)[is_unstated])
        is_judged = is_unstated & is_brain
        size = _median(sizes[:, is_judged if is_judged.any() else is_unstated])
        volts[is_unstated] = _unit_by_size(size, which, must_be_sure=is_judged.any())
    _check_possible(sizes[:, is_brain], volts[is_brain], is_by_option=unit is not None)
    return np.where(is_potential, volts / applied, np.where(kinds == "stim", 1 / applied, 1))


def _unit_by_size(size: float, which: str, *, must_be_sure: bool) -> float:
    if not size > _LARGEST_UNSTATED_VOLTS:
        return 1
    if must_be_sure and not _USUAL_EEG[0] <= size * 1e-6 <= _USUAL_EEG[1]:
        raise Unusable(
            f"it gives no unit for {which}, whose numbers vary by {size:.3g}, which is usual "
            f"neither for volts nor for microvolts. {_way_out(size)}"
        )
    is_microvolts = size * 1e-6 > _POSSIBLE_EEG[0]
    warn(
        "unit assumed",
        f"it gives no unit for {which}, which varies by {size:.3g}, so it was read as "
        f"{'microvolts' if is_microvolts else 'volts'}. If that is wrong, give the option unit.",
    )
    return 1e-6 if is_microvolts else 1


def _check_possible(sizes: Array, volts: Array, *, is_by_option: bool) -> None:
    smallest, largest = _POSSIBLE_BY_OPTION if is_by_option else _POSSIBLE_EEG
    typical = _median(sizes * volts)
    said = f"its EEG varies by {typical * 1e6:.3g} microvolts, which"
    is_too_small = typical < smallest and not any(_median(row) >= smallest for row in sizes * volts)
    if typical > largest or is_too_small:
        may_be_hum = largest < typical < _POSSIBLE_BY_OPTION[1]
        raise Unusable(
            f"{said} no EEG does, so its unit is wrong. {_way_out(_median(sizes))}"
            + (" If drift or hum really is so large, give the file's own." if may_be_hum else "")
        )
    if typical > _USUAL_EEG[1] and not is_by_option:
        warn("unlikely size", f"{said} is unlikely. If its unit is wrong, give the option unit.")


def _way_out(size: float) -> str:
    low, high = _POSSIBLE_EEG
    fitting = [name for name, volts in _UNITS.items() if low <= size * volts <= high]
    if not fitting:
        return "No value of the option unit would fit. Were the data scaled twice?"
    return f"Give the unit of its numbers as the option unit: {' or '.join(map(repr, fitting))}."


def _standard_deviations(pieces: Array) -> Array:
    """Over the values that are not missing. NaN where the piece is flat."""
    pieces = pieces[..., :: max(1, pieces.shape[2] // _SAMPLES_MEASURED)]
    is_known = np.isfinite(pieces)
    first = np.take_along_axis(pieces, is_known.argmax(axis=2)[..., None], axis=2)
    shifted = np.where(is_known, pieces - first, 0)
    counts = is_known.sum(axis=2)
    variances = np.einsum("pct,pct->pc", shifted, shifted) / counts
    variances -= (shifted.sum(axis=2) / counts) ** 2
    return np.sqrt(np.where(variances > 0, variances, np.nan))


def _median(sizes: Array) -> float:
    known = sizes[np.isfinite(sizes)]
    return float(np.median(known)) if len(known) else np.nan
