"""One person's results. They are plain values, so a worker or the cache can give them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import mne
import numpy as np

from .._core.flags import Flag
from .._core.recording import Channels
from .._core.types import Array, Window
from .._mne.from_mne import read_channels
from .._mne.info import changed_info
from .cleaning import Cleaning
from .measuring import Measured
from .plan import Subject
from .preparing import History
from .quality import Quality
from .slope_image import SlopeImage


@dataclass(frozen=True)
class Wave:
    """A condition, a contrast or a slope."""

    data: Array  # (channels, times), in SI units
    nave: int  # the number of trials of one plain mean that would be as noisy
    fewest_trials: int  # in any of its conditions


@dataclass(frozen=True, kw_only=True)
class SlopeResult:
    """What is known of one person's slope, beside its wave."""

    why_lacking: str = ""  # empty if it could be fitted
    n_missing: int = 0  # trials that were left out, since they have no value in its column
    image: SlopeImage | None = None


@dataclass(frozen=True, kw_only=True)
class SubjectResult:
    info: mne.Info  # of the waves' channels, and with nothing personal
    times: Array
    baseline: Window | None  # over which the waves have a mean of zero
    waves: Mapping[str, Wave]  # only those that have trials
    quality: Mapping[str, Quality]  # of every condition, also of those without trials
    measured: Mapping[str, Mapping[str, Measured]]  # by measure, and then by wave
    slopes: Mapping[str, SlopeResult]
    trials: Mapping[str, Array]  # its rows of trials.csv, by column
    shifts: Mapping[str, Mapping[str, float]]  # by baseline regression, of the mean amplitudes
    history: History
    cleaning: Cleaning
    description: str  # the method, its settings and the version
    chosen: Mapping[str, float]  # by cross-validation
    restored: tuple[str, ...]  # the constraints that were put back after the estimate
    n_unfitted: int  # trials with gross artifacts that a denoiser's fit left out
    flags: tuple[Flag, ...]

    @cached_property
    def channels(self) -> Channels:
        return read_channels(self.info)

    def evokeds(self) -> dict[str, mne.Evoked]:
        info = changed_info(self.info, description=self.description)
        return as_evokeds(self.waves, info, self.times, self.baseline)


@dataclass(frozen=True)
class Failure:
    cause: str
    is_plans_fault: bool = False


@dataclass(frozen=True, eq=False)
class Person:
    """A subject who was analysed."""

    subject: Subject
    result: SubjectResult


def as_evokeds(
    waves: Mapping[str, Wave], info: mne.Info, times: Array, baseline: Window | None
) -> dict[str, mne.Evoked]:
    evokeds = {}
    for name, wave in waves.items():
        evoked = mne.EvokedArray(np.array(wave.data, float), info, times[0], name, wave.nave)
        if abs(evoked.times[0] - times[0]) > 1e-3 / info["sfreq"]:  # time 0 lies between samples
            evoked.shift_time(times[0], relative=False)
        evoked.baseline = baseline
        evokeds[name] = evoked
    return evokeds
