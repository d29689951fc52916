"""``pseudo_trials``."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._core.arrays import as_real
from .._core.flags import raise_flags
from .._core.types import Array, ArrayLike, By, MethodLike, Picks
from .._estimate.estimator import Estimator
from .._estimate.waveforms import estimate
from .._mne.to_mne import to_epochs
from .inputs import open_data

if TYPE_CHECKING:
    import mne


def pseudo_trials(
    data: ArrayLike | mne.BaseEpochs,
    method: MethodLike = "adaptive",
    *,
    by: By = None,
    picks: Picks = None,
) -> Array | mne.BaseEpochs:
    """Return trials whose plain mean is a robust average, and whose spread gives its error.

    Each is the average of its condition plus one trial's influence on that average. So any tool
    that takes the mean and the standard error of single trials now does so for ``method``.

    They are not cleaned single trials. A trial full of artifacts has little influence, and
    comes out looking like the average. Each also depends on its label: so never decode the
    conditions from them, or split them again by another variable. Split with ``by``.

    Parameters
    ----------
    data
        An array (trials, channels, times), or `mne.Epochs`.
    method
        As for `average`. A function of your own is repeated without each trial in turn, which
        gives a true error only if it changes smoothly with the trials.
    by
        The conditions, as for `average`. Trials without a label are dropped from Epochs, and
        are NaN in an array.
    picks
        The channels to return.

    Returns
    -------
    ndarray or mne.Epochs
        The pseudo-trials, in the trials' order. Epochs keep their events and metadata.

    Examples
    --------
    >>> from erpfast import average, simulate
    >>> trials = simulate.recording().trials
    >>> np.allclose(pseudo_trials(trials).mean(axis=0), average(trials, "adaptive"), atol=1e-15)
    True
    """
    estimator = Estimator.of(method)
    recording, conditions, picked, epochs, _ = open_data(data, by, picks)
    dtype = as_real(recording.trials, "data").dtype
    wanted = np.arange(len(recording.channels)) if picks is None else picked
    result = estimate(recording, conditions, estimator, wanted, with_deviations=True)
    raise_flags(result.flags)
    deviations = result.deviations
    assert deviations is not None

    trials = np.full((len(recording.trials), *result.waveforms.shape[1:]), np.nan, dtype)
    parts = zip(conditions.rows, result.waveforms, deviations.by_condition, strict=True)
    for rows, waveform, own in parts:
        restored = deviations.constraints.apply(own, deviations.channels, wanted).astype(
            dtype, copy=False
        )
        with np.errstate(invalid="ignore"):
            restored += waveform - restored.mean(axis=0, dtype=float)
        trials[rows] = restored

    if epochs is None:
        return trials
    template = epochs if picks is None else epochs.copy().pick(wanted)
    pseudo = to_epochs(template, trials, f"{result.description}, as pseudo-trials")
    unlabelled = np.setdiff1d(np.arange(len(trials)), conditions.trials)
    return pseudo.drop(unlabelled, "no label", verbose="warning") if len(unlabelled) else pseudo
