"""Keep gross artifacts out of a fit. One such trial can outweigh all the others' noise."""

import numpy as np

from .._core.flags import warn
from .._core.trial_power import TrialPower
from .._core.types import Array

# In multiples of the median trial's power. Ordinary blinks reach a few hundred at the front of
# the head, and the published methods are meant to take those.
_GROSS_OVERALL = 500  # as the mean over channels
_GROSS_ON_ONE_CHANNEL = 5000
_TRIALS_NAMED = 5


def leave_out_gross_trials(
    trial_power: TrialPower, denoiser: str, rows: Array | None = None
) -> Array:
    """Return which trials to fit to, at least half, and warn of the rest by their ``rows``."""
    power = trial_power.relative_power(0.5)
    excess = np.maximum(
        power.mean(axis=0) / _GROSS_OVERALL, power.max(axis=0) / _GROSS_ON_ONE_CHANNEL
    )
    kept = excess <= max(1, np.sort(excess)[len(excess) // 2])
    if not kept.all():
        gross = np.flatnonzero(~kept) if rows is None else rows[~kept]
        more = ", ..." if len(gross) > _TRIALS_NAMED else ""
        warn(
            "the denoiser was fitted without some trials",
            f"{denoiser} was fitted without {len(gross)} of {len(kept)} trials, which hold gross "
            f"artifacts (trial {', '.join(map(str, gross[:_TRIALS_NAMED]))}{more}).",
        )
    return kept
