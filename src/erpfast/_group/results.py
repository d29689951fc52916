"""One subject's fit and results. They are plain values, so a worker or the cache can give them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._core.conditions import Conditions
from .._core.estimate import Estimate
from .._core.measures import Contrast, Region
from .._core.recording import Channels, Recording
from .._core.types import Array
from .._estimate.scoring import Score
from .._mne.to_mne import combine, to_evoked
from .stored_evoked import StoredEvoked
from .survey import Survey

if TYPE_CHECKING:
    import mne

NOT_VOLTS = "eeg, too large to be in volts"


@dataclass(frozen=True)
class Quality:
    """Of one condition."""

    n_found: int
    n_used: int
    effective_trials: float
    noise: float  # the median trial's SD, in the subject's noise_unit
    method: str
    flag: str


@dataclass(frozen=True)
class SubjectAverages:
    """All that the fit gives, whatever is measured later."""

    survey: Survey
    template: StoredEvoked
    channels: Channels  # the template's
    units: tuple[str, ...]  # for each of them, its type and what its values are in
    names: tuple[str, ...]  # of the conditions that have trials
    waveforms: Array  # (conditions, channels, times)
    quality: Mapping[str, Quality]  # also of the conditions that have none
    noise_unit: str
    tags: Mapping[str, bool]  # as in Selection
    description: str
    chosen: Mapping[str, float]
    restored: tuple[str, ...]
    n_unfitted: int
    was_continuous: bool
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Fit:
    """What any measure needs: pseudo-trials in the estimate, or else the recording's trials."""

    recording: Recording
    conditions: Conditions
    estimate: Estimate


@dataclass(frozen=True)
class Measured:
    """One measure of one subject."""

    region: Region | None  # None if it has no good channel
    scores: tuple[Score, ...]  # for each condition, and then each contrast
    # For those that have a wave: the region's mean in its unit, and that mean's standard error.
    waves: Mapping[str, Array]
    errors: Mapping[str, Array]


@dataclass(frozen=True)
class SubjectResult:
    averages: SubjectAverages
    contrasts: tuple[Contrast, ...]  # in this subject's spelling
    measured: tuple[Measured, ...]
    notes: tuple[str, ...]

    @property
    def complete_contrasts(self) -> list[Contrast]:
        return [c for c in self.contrasts if set(c.weights) <= set(self.averages.names)]

    def fewest_trials(self, name: str) -> int:
        """In a condition, or in any condition of a contrast."""
        quality = self.averages.quality
        parts = next((list(c.weights) for c in self.contrasts if c.name == name), [name])
        return min(quality[part].n_used if part in quality else 0 for part in parts)

    def waveform(self, name: str) -> Array:
        """Of a condition or a contrast."""
        weights = next((c.weights for c in self.contrasts if c.name == name), {name: 1.0})
        rows = [self.averages.names.index(condition) for condition in weights]
        return np.tensordot(list(weights.values()), self.averages.waveforms[rows], 1)

    def evokeds(self) -> dict[str, mne.Evoked]:
        averages, template = self.averages, self.averages.template.to_evoked()
        evokeds = {
            name: to_evoked(
                template, wave.copy(), name, averages.quality[name].n_used, averages.description
            )
            for name, wave in zip(averages.names, averages.waveforms, strict=True)
        }
        for contrast in self.complete_contrasts:
            parts = [evokeds[name] for name in contrast.weights]
            evokeds[contrast.name] = combine(parts, list(contrast.weights.values()), contrast.name)
        return evokeds


@dataclass(frozen=True)
class Failure:
    cause: str
