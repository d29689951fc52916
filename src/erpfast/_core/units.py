"""Refuse EEG whose size shows that it is not in volts, before it is reported in microvolts."""

import numpy as np

from .recording import Recording

# A quiet trial's SD, in volts. EEG has about 1e-5, so that millivolts look like 1e-2.
_SMALLEST, _LARGEST = 1e-10, 2e-3
_QUIET = 0.25  # the quantile of trials that is judged, so that most may hold artifacts
_TRIALS_JUDGED = 32


def check_volts(recording: Recording, way_out: str) -> None:
    channels = recording.channels
    eeg = channels.good[channels.types[channels.good] == "eeg"]
    step = max(1, len(recording.trials) // _TRIALS_JUDGED)
    spaced = eeg[:: max(1, len(eeg) // _TRIALS_JUDGED)]
    trials = recording.trials[::step, spaced]
    with np.errstate(invalid="ignore", over="ignore"):
        sizes = np.std(trials - trials[..., :1], axis=2).ravel()  # which is exactly 0 if flat
    sizes = sizes[sizes > 0]
    if not len(sizes):
        return
    quiet, loud = np.quantile(sizes, [_QUIET, 1 - _QUIET], method="nearest")
    if quiet > _LARGEST or loud < _SMALLEST:
        raise ValueError(
            f"The EEG varies by {1e6 * np.median(sizes):.3g} µV within a trial, which no EEG does, "
            f"so its numbers are not in volts. {way_out}"
        )
