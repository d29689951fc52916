"""What an estimator gives for one recording."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from .constraints import Constraints
from .flags import Flag
from .types import Array


@dataclass(frozen=True)
class Deviations:
    """How far each pseudo-trial lies from its estimate, before the constraints are restored.

    Only the spread within a condition counts, so its arrays need not be centred.
    """

    channels: Array  # those that the arrays hold: the estimate's, and all that they depend on
    by_condition: tuple[Array, ...]  # each (trials, channels, times)
    degrees_of_freedom: Array  # of each condition's variance
    constraints: Constraints
    # With baseline regression, the trials' part in the baseline that all conditions share.
    shared: Array | None = None


@dataclass(frozen=True)
class Estimate:
    waveforms: Array  # (conditions, channels, times)
    channels: Array  # which of the recording's channels those are
    counts: Array
    effective_trials: Array
    methods: tuple[str, ...]  # for each condition, the average really used
    description: str  # the method, its settings and the version
    flags: tuple[Flag, ...] = ()
    restored: tuple[str, ...] = ()  # the names of the constraints that were put back
    chosen: Mapping[str, float] = field(default_factory=dict)  # by cross-validation
    n_unfitted: int = 0  # trials with gross artifacts that the denoiser's fit left out
    deviations: Deviations | None = None
