"""Which channels see the eyes, and which tell the eyes from the frontal lobes."""

import re
from typing import NamedTuple

import mne
import numpy as np

from .._core.labels import bare_name
from .._core.types import Array
from .._mne.info import positions_of
from .._mne.montage import montage_positions
from .interpolation import directions_of

# From the centre of the head to the right eye. Angles to the nearer eye are in degrees.
_EYE = np.array([0.35, 0.87, -0.35])
_POLES_WITHIN = 42  # Fp1 is at about 20, and AF3 at 37
_POLES_SPREAD = 8  # past the nearest
_RING = (50, 80)  # F3, Fz and FC5, where a blink has fallen to a third and the brain is strong
_FAR = 90
_LOWEST_POLE = -0.3  # the sine of its elevation. Under the eyes, a blink is negative.
_HORIZONTAL = re.compile(r"h[-_ ]?eog?|eog[-_ ]?h|horiz|^[lr]h?e(og)?$|^lo[12]$", re.IGNORECASE)
_SIDE_PAIRS = (  # right and left, the best first
    *(("heogr", "heogl"), ("rheog", "lheog"), ("heog_right", "heog_left"), ("lo2", "lo1")),
    *(("f10", "f9"), ("f8", "f7"), ("af8", "af7"), ("ft8", "ft7")),
)


class EyeSignal(NamedTuple):
    """The mean of some rows, less that of others."""

    name: str
    plus: Array
    minus: Array

    def of(self, data: Array) -> Array:
        """For (channels, ...)."""
        with np.errstate(invalid="ignore"):
            trace = sum(data[row] for row in self.plus) / len(self.plus)
            if len(self.minus):
                trace -= sum(data[row] for row in self.minus) / len(self.minus)
        return np.asarray(trace)


class EyeChannels(NamedTuple):
    """Rows of the data, all good."""

    scalp: Array
    eog: Array
    poles: Array  # the scalp channels just above the eyes
    ring: Array
    far: Array
    directions: (
        Array  # (all channels, 3), from the head's centre. NaN off the scalp, or if unknown.
    )
    vertical: list[EyeSignal]  # those in which to look for blinks
    sideways: EyeSignal | None


def find_eye_channels(info: mne.Info) -> EyeChannels:
    types, names = np.array(info.get_channel_types()), info.ch_names
    is_good = ~np.isin(names, info["bads"])
    scalp, eog = (np.flatnonzero(is_good & (types == kind)) for kind in ("eeg", "eog"))
    directions = _directions(info, scalp)
    mirrored = np.c_[np.abs(directions[:, 0]), directions[:, 1:]]
    angles = np.degrees(np.arccos((mirrored @ _EYE / np.linalg.norm(_EYE)).clip(-1, 1)))
    is_pole = (
        (angles < _POLES_WITHIN) & (directions[:, 2] > _LOWEST_POLE) & (directions[:, 1] > 0.7)
    )
    poles = scalp[is_pole & (angles <= angles[is_pole].min(initial=np.inf) + _POLES_SPREAD)]
    ring = scalp[(angles > _RING[0]) & (angles < _RING[1]) & (directions[:, 2] > 0.25)]
    far = scalp[angles > _FAR]

    none = scalp[:0]
    is_horizontal = np.array([bool(_HORIZONTAL.search(names[row])) for row in eog], bool)
    vertical = [EyeSignal(names[row], np.array([row]), none) for row in eog[~is_horizontal]]
    if len(poles):
        # Against the back of the head, a blink shows whatever the reference. Against the
        # reference, it shows too if that electrode moves with it.
        for behind in [far, none] if len(far) else [none]:
            vertical.append(EyeSignal(", ".join(names[row] for row in poles), poles, behind))
    sideways = _sideways(names, np.r_[eog, scalp], eog[is_horizontal])
    of_all = np.full((len(names), 3), np.nan)
    of_all[scalp] = directions
    return EyeChannels(scalp, eog, poles, ring, far, of_all, vertical, sideways)


def _directions(info: mne.Info, rows: Array) -> Array:
    """By name if possible, since files tilt their positions in different ways."""
    standard = montage_positions(None)
    names = [bare_name(info.ch_names[row]) for row in rows]
    positions = positions_of(info)[rows]
    if 2 * sum(name in standard for name in names) <= len(names):
        return directions_of(positions)
    directions = dict(zip(standard, directions_of(np.array(list(standard.values()))), strict=True))
    return np.array([directions.get(name, np.full(3, np.nan)) for name in names])


def _sideways(names: list[str], rows: Array, horizontal: Array) -> EyeSignal | None:
    if len(horizontal) == 1:
        return EyeSignal(names[horizontal[0]], horizontal, horizontal[:0])
    by_name = {bare_name(names[row]): row for row in rows}
    pairs = [[by_name.get(bare_name(name)) for name in pair] for pair in _SIDE_PAIRS]
    if len(horizontal) == 2:
        pairs.insert(4, list(horizontal))
    for right, left in pairs:
        if right is not None and left is not None:
            return EyeSignal(f"{names[right]} - {names[left]}", np.array([right]), np.array([left]))
    return None
