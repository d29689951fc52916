"""Fit one denoiser to all of a recording's conditions."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._core.method import Averages
from .._core.recording import Recording
from .._core.types import Array
from .._denoisers import Denoiser
from .._denoisers.base import Subset
from .._denoisers.gross_trials import leave_out_gross_trials
from .._denoisers.named_channels import fitted_channels


def channels_filtered(recording: Recording, denoiser: Denoiser) -> Array:
    """The good channels or, for a denoiser that is fitted already, those of its fit."""
    if not denoiser.__sklearn_is_fitted__():
        return recording.channels.good
    names = denoiser.ch_names_ if recording.has_names else None
    return fitted_channels(recording.channels, names, denoiser.n_channels_)


def find_gross_trials(recording: Recording, denoiser: Denoiser, rows: Array) -> Array:
    """Those of ``rows`` that a fit must leave out. They are judged on every good channel."""
    needless = denoiser._withstands_artifacts or denoiser.__sklearn_is_fitted__()
    if needless or not recording.is_real:
        return rows[:0]
    trial_power = recording.trial_power_of(recording.channels.good, rows)
    return rows[~leave_out_gross_trials(trial_power, type(denoiser).__name__, rows)]


def fit_denoiser(
    denoiser: Denoiser,
    trials: Array,
    classes: Sequence[Array],
    left_out: Array,
    averages: Averages | None = None,
) -> Denoiser:
    """One fit for all classes of trials. A denoiser that is fitted already is used as it is.

    The classes' ``averages`` spare a denoiser that builds on the adaptive mean a second one.
    """
    if denoiser.__sklearn_is_fitted__():
        return denoiser
    rows, labels = _subset(classes, left_out)
    is_whole = np.array_equal(rows, np.arange(len(trials)))
    given = {}
    if denoiser._builds_on_adaptive_mean and averages is not None and averages.shares is not None:
        pairs = zip(averages.shares, classes, strict=True)
        in_order = [shares[np.argsort(members, kind="stable")] for shares, members in pairs]
        given["adaptive"] = averages._replace(shares=in_order)
    return denoiser._fitted_copy(trials if is_whole else trials[rows], labels, **given)


def fit_folds(
    denoiser: Denoiser, trials: Array, folds: Sequence[Sequence[Array]], left_out: Array
) -> Iterator[Denoiser]:
    """A fit for each fold, given the classes of trials that it may see."""
    return denoiser._fitted_copies(trials, [_subset(classes, left_out) for classes in folds])


def _subset(classes: Sequence[Array], left_out: Array) -> Subset:
    rows = np.concatenate(classes)
    labels = np.repeat(np.arange(len(classes)), [len(members) for members in classes])
    order = np.argsort(rows, kind="stable")
    order = order[~np.isin(rows[order], left_out)]
    return Subset(rows[order], np.unique(labels[order], return_inverse=True)[1])
