"""Filter each trial with a denoiser that was fitted to the others."""

import numpy as np

from .._core.arrays import as_real, check_trial_count, take_channels
from .._core.checks import check_count
from .._core.conditions import Conditions
from .._core.errors import NotFinite
from .._core.recording import Recording
from .._core.types import Array
from .._denoisers import Denoiser
from .._denoisers.conditions import stratified_folds
from .denoising import channels_filtered, find_gross_trials, fit_denoiser, fit_folds


def filter_held_out(
    recording: Recording,
    conditions: Conditions,
    model: Denoiser,
    folds: int | None,
    rng: np.random.Generator,
) -> tuple[Array, Denoiser | None]:
    """Return all trials and channels, and the fitted denoiser if there was only one fit."""
    clean = as_real(recording.trials, "data").copy()
    channels = channels_filtered(recording, model)
    if not len(channels):
        raise ValueError("data has no good channels to denoise. Check info['bads'].")
    trials = take_channels(recording.trials, channels)
    gross = find_gross_trials(recording, model, conditions.trials)

    is_one_fit = folds is None or model.__sklearn_is_fitted__()
    try:
        if is_one_fit:
            fitted = fit_denoiser(model, trials, conditions.classes, gross)
            clean[:, channels] = fitted.transform(trials)
        else:
            training, held_out = _split(conditions, len(trials), folds, rng)
            fewest = min(sum(map(len, classes)) for classes in training)
            check_trial_count(
                fewest, model._min_trials, f"With folds={folds}, each fit of {model!r}"
            )
            fits = fit_folds(model, trials, training, gross)
            for fitted, rows in zip(fits, held_out, strict=True):
                clean[np.ix_(rows, channels)] = fitted.transform(trials[rows])
    except NotFinite as error:
        raise recording.locate_not_finite(np.arange(len(trials)), channels) or error from None
    constraints = recording.constraints
    if constraints.projections or len(constraints.baselined):
        clean[:, channels] = constraints.apply(clean, np.arange(clean.shape[1]), channels)
    return clean, fitted if is_one_fit else None


def _split(
    conditions: Conditions, n_trials: int, folds: object, rng: np.random.Generator
) -> tuple[list[list[Array]], list[Array]]:
    """Return each fold's classes of trials to fit to, and each fold's trials to filter."""
    hint = f"There are {n_trials} trials; folds=None fits once."
    n_folds = check_count("folds", folds, 2, max(2, n_trials), hint)
    class_of = np.full(n_trials, -1)  # trials in no condition are one more class
    for index, rows in enumerate(conditions.classes):
        class_of[rows] = index
    fold_of = stratified_folds(np.unique(class_of, return_inverse=True)[1], n_folds, rng)
    training = [
        [rows[fold_of[rows] != fold] for rows in conditions.classes] for fold in range(n_folds)
    ]
    return training, [np.flatnonzero(fold_of == fold) for fold in range(n_folds)]
