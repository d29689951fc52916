"""How many of a person's trials counted in each condition, and how noisy they were."""

import math
from dataclasses import dataclass

import numpy as np

from .._core.estimate import Estimate
from .._core.flags import raise_flags
from .._core.recording import Recording
from .._estimate.scoring import FEW_TRIALS
from .._mne.picks import customary_unit
from .eye_flags import flag_eyes_of_person
from .preparing import Prepared
from .selection import Selection

_MOSTLY_NOISE = 0.5  # a condition whose weights amount to a smaller share of its trials is flagged


@dataclass(frozen=True, kw_only=True)
class Quality:
    """Of one condition. The fields are columns of quality.csv."""

    n_found: int = 0
    n_used: int = 0
    effective_trials: float = 0.0
    noise: float = math.nan  # the median trial's SD
    flag: str = "no trials"
    unit: str = ""  # of the noise
    method: str = ""
    blink_share: float = math.nan  # of the trials used
    sideways_eye_movement: float = math.nan  # their mean after time 0, in µV


def assess_quality(
    prepared: Prepared, selection: Selection, estimate: Estimate
) -> dict[str, Quality]:
    unit, variances = _trial_variances(prepared.recording)
    quality = {
        name: Quality(n_found=n, flag="all trials were rejected") if n else Quality()
        for name, n in selection.n_found.items()
    }
    conditions = selection.conditions
    for index, (name, rows) in enumerate(zip(conditions.names, conditions.rows, strict=True)):
        n_found, effective = selection.n_found[name], float(estimate.effective_trials[index])
        flags = [f.code for f in estimate.flags if f.conditions is None or index in f.conditions]
        if len(rows) < FEW_TRIALS:
            flags.append(f"few trials ({len(rows)})")
        if min(len(rows), effective) < _MOSTLY_NOISE * n_found:
            flags.append("artifacts cost over half the trials")
        quality[name] = Quality(
            n_found=n_found,
            n_used=len(rows),
            effective_trials=effective,
            noise=math.sqrt(np.median(variances[rows])),
            flag="; ".join(flags),
            unit=unit,
            method=estimate.methods[index],
            blink_share=float(prepared.eyes[rows, 0].mean()),
            sideways_eye_movement=float(prepared.eyes[rows, 1].mean()),
        )
    raise_flags(flag_eyes_of_person(prepared.eyes, conditions, selection.contrasts))
    return quality


def _trial_variances(recording: Recording) -> tuple[str, np.ndarray]:
    """A unit, and each trial's variance in it, on EEG or else the commonest type of channel."""
    good, types = recording.channels.good, recording.channels.types
    if recording.trial_power is None or not len(good):
        return "", np.full(len(recording.trials), np.nan)
    kinds, counts = np.unique(types[good], return_counts=True)
    kind = "eeg" if "eeg" in kinds else kinds[counts.argmax()]
    unit, scale = customary_unit(kind)
    return unit, scale**2 * recording.trial_power.variances[good[types[good] == kind]].mean(axis=0)
