"""``[clean]`` for one person's runs, and the record of what it found and did."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import mne
import numpy as np

from .._clean.flat import blank
from .._clean.repair import Repair, fit_repair, mark_flat
from .._clean.stretches import Stretches
from .._core.flags import warn
from .._core.labels import find_name
from .._core.types import Array
from .._read.guards import listed
from .channels import Arrangement
from .settings import Settings

_MICROVOLTS = 1e6
_AROUND_A_BLINK = 0.5  # seconds on each side, for the average blink
_POINTS_OF_A_BLINK = 101
_BLINK_REACH = 0.1  # seconds. A blink that peaks this near a trial is in it.


@dataclass(frozen=True, kw_only=True)
class AverageBlink:
    """In µV, against the reference that the files have."""

    pattern: Mapping[str, float]  # its height on each good scalp channel
    channel: str  # where that is greatest, and where the waves are taken
    times: Array
    before: Array
    after: Array


@dataclass(frozen=True, kw_only=True)
class Cleaning:
    """What cleaning found in one person, and what it did."""

    bad_channels: Mapping[str, str] = field(default_factory=dict)  # with the reasons
    interpolated: tuple[str, ...] = ()  # the other bad channels were left out
    eye_signal: str = ""  # where blinks were looked for. Empty if they were not, or could not be.
    sideways_signal: str = ""
    n_blinks: int = 0
    n_components: int = 0  # independent components removed
    blink: AverageBlink | None = None  # None unless the eyes were corrected

    def as_row(self) -> dict[str, object]:
        """For cleaning.csv."""
        return {
            "bad_channels": "; ".join(f"{name}: {why}" for name, why in self.bad_channels.items()),
            "interpolated": " ".join(self.interpolated),
            "blinks": self.n_blinks if self.eye_signal else None,
            "components_removed": self.n_components,
            "eyes_corrected": self.blink is not None,
            "eye_signal": self.eye_signal,
        }


class EyeRecord(NamedTuple):
    """What the eyes did in one run, before the correction. None where no channel shows it."""

    blinks: Array | None = None  # the samples of their peaks
    sideways: Array | None = None  # in volts, at each sample

    def by_trial(self, starts: Array, times: Array, sfreq: float, *, are_epochs: bool) -> Array:
        """(trials, 2): whether each has a blink, and the sideways signal after time 0, in µV."""
        values = np.full((len(starts), 2), np.nan)
        if self.blinks is not None:
            reach = 0 if are_epochs else _BLINK_REACH * sfreq
            edges = np.searchsorted(self.blinks, [starts - reach, starts + len(times) + reach])
            values[:, 0] = edges[1] > edges[0]
        if self.sideways is not None and times[0] < 0 < times[-1]:
            trace = self.sideways.take(
                np.round(starts).astype(int)[:, None] + np.arange(len(times)), mode="clip"
            )
            moved = trace[:, times > 0].mean(axis=1) - trace[:, times <= 0].mean(axis=1)
            values[:, 1] = _MICROVOLTS * moved
        return values


class Cleaned(NamedTuple):
    info: mne.Info
    record: Cleaning
    eyes: list[EyeRecord]  # for each run
    repair: Repair | None  # which can be applied to other data of the same channels and times


def mark_flat_channels(
    runs: Sequence[Stretches], info: mne.Info, arranged: Arrangement, settings: Settings
) -> tuple[mne.Info, list[str]]:
    """Before the filter. Flat stretches of the other channels become NaN."""
    if not settings.clean.flat or not runs:
        return info, []
    mends = settings.clean.bad_channels
    flat = mark_flat(runs, info, will_interpolate=mends, online_reference=arranged.online_reference)
    if settings.clean.flat is True:
        blank(runs, flat.spans)
    elif rows := sorted({row for spans in flat.spans for row in spans}):
        warn(
            "flat stretches kept",
            f"{listed([info.ch_names[row] for row in rows])}: flat at times. Since [clean] is off, "
            "those trials were kept. To leave them out, set flat = true there.",
        )
    if flat.channels and not mends:
        warn("flat channels", f"{listed(flat.channels)}: flat, and so left out.")
    return flat.info, flat.channels


def name_bad_channels(info: mne.Info, arranged: Arrangement, flat: Sequence[str]) -> dict[str, str]:
    """Why each channel is bad, before any is judged by its neighbours."""
    reasons = dict.fromkeys(info["bads"], "NaN") | dict.fromkeys(flat, "flat")
    reasons |= dict.fromkeys(arranged.info["bads"], "marked as bad")
    return reasons | dict.fromkeys(arranged.deleted, "deleted")


def clean_runs(
    runs: Sequence[Stretches], info: mne.Info, reasons: Mapping[str, str], settings: Settings
) -> Cleaned:
    """Mend the channels and correct for the eyes, in place."""
    steps = settings.clean
    if not (steps.bad_channels or steps.eyes) or "eeg" not in info.get_channel_types():
        return Cleaned(info, Cleaning(bad_channels=reasons), [EyeRecord()] * len(runs), None)
    repair = fit_repair(runs, info, bad_channels=steps.bad_channels, eyes=steps.eyes)
    blinks, sideways = repair.blinks, repair.sideways
    eyes = [
        EyeRecord(blinks and blinks.peaks[index], sideways and sideways.of(run.data))
        for index, run in enumerate(runs)
    ]
    blink = _apply(repair, runs)

    interpolated = tuple(info.ch_names[row] for row in repair.interpolated)
    reference = settings.epochs.reference if isinstance(settings.epochs.reference, list) else []
    if guessed := [name for name in reference if find_name(name, interpolated)]:
        warn(
            "a reference channel was interpolated",
            f"the reference {listed(guessed)} was bad and was interpolated, which bears on every "
            "channel. If it was the amplifier's reference, say so in [channels] online_reference.",
        )
    record = Cleaning(
        bad_channels={**reasons, **repair.bad},
        interpolated=interpolated,
        eye_signal=blinks.signal.name if blinks else "",
        sideways_signal=sideways.name if sideways else "",
        n_blinks=repair.n_blinks,
        n_components=len(repair.eyes.filters) if repair.eyes else 0,
        blink=blink,
    )
    return Cleaned(repair.info, record, eyes, repair)


def _apply(repair: Repair, runs: Sequence[Stretches]) -> AverageBlink | None:
    info, blinks = repair.info, repair.blinks
    if blinks is None or repair.eyes is None:
        for index, run in enumerate(runs):
            repair.apply(run, index)
        return None
    scalp = np.setdiff1d(mne.pick_types(info, eeg=True), repair.interpolated)
    pattern = _MICROVOLTS * blinks.maps[:, scalp].mean(axis=0)
    row = scalp[np.abs(pattern).argmax()]
    times = np.linspace(-_AROUND_A_BLINK, _AROUND_A_BLINK, _POINTS_OF_A_BLINK)
    before, after = [], []
    for index, (run, peaks) in enumerate(zip(runs, blinks.peaks, strict=True)):
        starts, stops = run.bounds_at(peaks)
        samples = (peaks + np.round(times * info["sfreq"]).astype(int)[:, None]).clip(
            starts, stops - 1
        )
        before.append(run.data[row, samples.T])
        repair.apply(run, index)
        after.append(run.data[row, samples.T])

    def average(parts: list[Array]) -> Array:
        waves = np.concatenate(parts, dtype=float)
        waves -= waves[:, : _POINTS_OF_A_BLINK // 10].mean(axis=1, keepdims=True)
        waves = waves[np.isfinite(waves).all(axis=1)]
        return _MICROVOLTS * waves.sum(axis=0) / max(len(waves), 1)

    return AverageBlink(
        pattern={info.ch_names[r]: float(v) for r, v in zip(scalp, pattern, strict=True)},
        channel=info.ch_names[row],
        times=times,
        before=average(before),
        after=average(after),
    )
