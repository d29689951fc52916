"""How an estimate settles as trials are added."""

from dataclasses import replace

import numpy as np

from .._core.conditions import Conditions
from .._core.constraints import Constraints
from .._core.errors import TooFewTrials
from .._core.flags import raise_flags
from .._core.recording import Recording
from .._core.types import Array
from .estimator import Estimator
from .waveforms import estimate


def convergence_track(recording: Recording, estimator: Estimator, channels: Array) -> Array:
    """(trials − 1, channels): the mean squared change that each trial from the second on makes."""
    # Restoring constraints would move the robust estimates, but not the mean that they face.
    bare = replace(recording, constraints=Constraints())
    n_trials = len(bare.trials)
    whole = estimate(bare, Conditions.all_trials(n_trials), estimator, channels, with_checks=False)
    raise_flags(whole.flags)
    fixed = estimator.with_fixed_settings(whole.chosen)
    later, track = whole.waveforms[0], []
    for count in range(n_trials - 1, 0, -1):
        first = Conditions.all_trials(count)
        try:
            earlier = estimate(bare, first, fixed, channels, with_checks=False)
        except TooFewTrials:
            earlier = estimate(bare, first, Estimator(fixed.average), channels, with_checks=False)
        track.append(np.mean(np.subtract(later, earlier.waveforms[0], dtype=float) ** 2, axis=1))
        later = earlier.waveforms[0]
    return np.array(track[::-1])
