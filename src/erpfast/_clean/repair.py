"""Mend one person's channels and correct for the eyes, with one fit for all of their runs.

The steps, in order, are `mark_flat`, `blank`, the filter, `fit_repair` and `Repair.apply`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import mne
import numpy as np

from .._core.flags import warn
from .._core.threads import single_threaded_blas
from .._core.types import Array
from .._mne.info import changed_info, positions_of
from .._read.guards import listed
from .bad_channels import find_bad_channels
from .blinks import Blinks, find_blinks
from .eye_channels import EyeSignal, find_eye_channels
from .eyes import EyeCorrection, fit_eye_correction
from .filtering import bridge_missing
from .flat import find_flat
from .interpolation import can_interpolate, directions_of, spline_weights
from .missing import good_brain_channels
from .repair_limits import MOST_BAD_SHARE
from .stretches import Stretches, spans_of
from .windows import Windows, take_windows

_MOST_WINDOWS = 600  # of a second each, over all runs. More do not improve the fits.
_FEWEST_WINDOWS_PER_RUN = 60
_ALWAYS_ALLOWED = 2  # bad channels, however small the cap
# The share of the time for which a channel may be flat. Up to that, the trials go in its place.
_MOST_FLAT, _MOST_FLAT_IF_INTERPOLATED = 0.5, 0.1
_QUIET_NEIGHBOURS = 0.5  # of the median channel's amplitude, as around the online reference


class Flat(NamedTuple):
    info: mne.Info  # with the flat channels marked as bad
    channels: list[str]
    spans: list[dict[int, Array]]  # the flat stretches of the others, by run and row


@dataclass(frozen=True)
class Repair:
    info: mne.Info  # whose bad channels are those that stay bad
    bad: Mapping[str, str]  # why each channel was found bad by this fit
    interpolated: Array  # rows
    weights: Array  # (interpolated, channels)
    blinks: Blinks | None  # None if they were not looked for, or no channel sees the eyes
    eyes: EyeCorrection | None
    sideways: EyeSignal | None

    @property
    def n_blinks(self) -> int:
        return 0 if self.blinks is None else len(self.blinks.maps)

    def apply(self, run: Stretches, index: int) -> None:
        """Change run number ``index`` in place, or other data of its channels and times."""
        is_read = self.weights.any(axis=0)
        if self.eyes is not None:
            is_read |= self.eyes.blink_filter != 0
        if not is_read.any():
            return
        data = run.data
        with np.errstate(invalid="ignore", over="ignore"):
            spoiled = np.flatnonzero(is_read & ~np.isfinite(data.sum(axis=1)))
        missing = {row: bridge_missing(data[row]) for row in spoiled}
        with single_threaded_blas():
            if self.eyes is not None and self.blinks is not None:
                self.eyes.apply(run, self.blinks.peaks[index], self.info["sfreq"])
            weights = self.weights.astype(data.dtype)
            sources = spans_of(np.asarray(self.weights.any(axis=0)))
            data[self.interpolated] = sum(weights[:, a:b] @ data[a:b] for a, b in sources)
        for row, is_missing in missing.items():
            data[row, is_missing] = np.nan


def mark_flat(
    runs: Sequence[Stretches],
    info: mne.Info,
    *,
    will_interpolate: bool,
    online_reference: str | None = None,
) -> Flat:
    """Mark flat channels as bad, and find the others' flat stretches."""
    names = np.array(info.ch_names)
    rows = good_brain_channels(info)
    rows = rows[names[rows] != online_reference]
    is_replaceable = np.zeros(len(names), bool)
    if will_interpolate:
        directions = _eeg_directions(info)
        placed = rows[np.isfinite(directions[rows]).all(axis=1)]
        is_replaceable = can_interpolate(directions, directions[placed])
    most_flat = np.where(is_replaceable, _MOST_FLAT_IF_INTERPOLATED, _MOST_FLAT)[rows]
    flat, spans = find_flat(runs, rows, info["sfreq"], most_flat)
    if online_reference is None and len(flat):
        flat = flat[[not _is_online_reference(runs, info, row, flat) for row in flat]]
    dead = names[flat].tolist()
    return Flat(changed_info(info, bads=[*info["bads"], *dead]), dead, spans)


def fit_repair(
    runs: Sequence[Stretches], info: mne.Info, *, bad_channels: bool, eyes: bool
) -> Repair:
    """``bad_channels`` is whether to find them, and to interpolate them with those marked."""
    types, sfreq = np.array(info.get_channel_types()), info["sfreq"]
    is_used = np.isin(types, ("eeg", "eog")) & ~np.isin(info.ch_names, info["bads"])
    rows = np.flatnonzero(is_used & (bad_channels or eyes))
    # The online reference is zero, and so is right as it is. It serves the interpolation.
    rows = rows[[any(_varies(run.data[row]) for run in runs) for row in rows]]
    n_times = sum(run.data.shape[1] for run in runs)
    found: dict[str, str] = {}
    blinks, correction, sideways = None, None, None
    with single_threaded_blas():
        counts = [
            max(_MOST_WINDOWS * run.data.shape[1] // n_times, _FEWEST_WINDOWS_PER_RUN)
            for run in runs
        ]
        windows = [take_windows(run, rows, sfreq, n) for run, n in zip(runs, counts, strict=True)]
        if bad_channels:
            is_eeg = types[rows] == "eeg"
            of_eeg = [
                Windows(data if is_eeg.all() else data[is_eeg], places) for data, places in windows
            ]
            found = {
                info.ch_names[rows[is_eeg][i]]: why for i, why in find_bad_channels(of_eeg).items()
            }
            info = changed_info(info, bads=[*info["bads"], *found])
            _check_count(info)
        if eyes:
            channels = find_eye_channels(info)
            blinks, sideways = find_blinks(runs, channels, sfreq), channels.sideways
        if blinks is not None:
            is_good = np.isin(rows, np.r_[channels.scalp, channels.eog])
            length = max(data.shape[2] for data, _ in windows)
            pooled = np.hstack([data[is_good] for data, _ in windows if data.shape[2] == length])
            correction = fit_eye_correction(pooled, rows[is_good], blinks, channels)
        interpolated, weights = _plan_interpolation(info, bad_channels)
    mended = {info.ch_names[row] for row in interpolated}
    info = changed_info(info, bads=[name for name in info["bads"] if name not in mended])
    return Repair(info, found, interpolated, weights, blinks, correction, sideways)


def _varies(row: Array) -> bool:
    return bool(row[0] != row[-1] or (row != row[0]).any())


def _eeg_directions(info: mne.Info) -> Array:
    is_eeg = np.equal(info.get_channel_types(), "eeg")
    return directions_of(np.where(is_eeg[:, None], positions_of(info), np.nan))


def _is_online_reference(runs: Sequence[Stretches], info: mne.Info, row: int, flat: Array) -> bool:
    """A channel of zeros is taken for it if its neighbours say that it should be zero."""
    directions = _eeg_directions(info)
    sources = np.setdiff1d(good_brain_channels(info), flat)
    sources = sources[np.isfinite(directions[sources]).all(axis=1)]
    if (
        any(run.data[row].any() for run in runs)
        or not can_interpolate(directions[[row]], directions[sources])[0]
    ):
        return False
    windows = take_windows(runs[0], sources, info["sfreq"], _FEWEST_WINDOWS_PER_RUN).data
    if not windows.size:
        return False
    predicted = np.tensordot(spline_weights(directions[[row]], directions[sources])[0], windows, 1)
    return bool(
        np.median(predicted.std(axis=1)) < _QUIET_NEIGHBOURS * np.median(windows.std(axis=2))
    )


def _check_count(info: mne.Info) -> None:
    eeg = [info.ch_names[row] for row in mne.pick_types(info, eeg=True, exclude=())]
    bad = [name for name in eeg if name in info["bads"]]
    if len(bad) > max(_ALWAYS_ALLOWED, MOST_BAD_SHARE * len(eeg)):
        raise ValueError(
            f"it has too many bad channels to mend: {len(bad)} of {len(eeg)}, which is over "
            f"{MOST_BAD_SHARE:.0%} ({listed(bad)}). Drop those that were never used. To go on "
            "without any interpolation, set bad_channels to false."
        )


def _plan_interpolation(info: mne.Info, is_wanted: bool) -> tuple[Array, Array]:
    is_eeg, is_bad = np.equal(info.get_channel_types(), "eeg"), np.isin(info.ch_names, info["bads"])
    targets = np.flatnonzero(is_eeg & is_bad & is_wanted)
    directions = _eeg_directions(info)
    sources = np.flatnonzero(~is_bad & np.isfinite(directions).all(axis=1))
    is_possible = can_interpolate(directions[targets], directions[sources])
    if not is_possible.all():
        warn(
            "bad channels left out",
            f"the bad channels {listed([info.ch_names[row] for row in targets[~is_possible]])} "
            "cannot be interpolated, for want of positions or of neighbours, and are left out.",
        )
    targets = targets[is_possible]
    weights = np.zeros((len(targets), info["nchan"]))
    if len(targets):
        weights[:, sources] = spline_weights(directions[targets], directions[sources])
    return targets, weights
