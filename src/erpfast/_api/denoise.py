"""``denoise``."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._core.arrays import as_real, check_trial_count, take_channels
from .._core.checks import check_count, generator
from .._core.conditions import Conditions
from .._core.config import VERSION
from .._core.errors import NotFinite
from .._core.types import Array, ArrayLike, By, Picks, Seed
from .._denoisers import Denoiser, find_denoiser
from .._denoisers.conditions import stratified_folds
from .._estimate.denoising import channels_filtered, find_gross_trials, fit_denoiser, fit_folds
from .._estimate.estimator import describe_denoiser
from .._mne.to_mne import to_epochs
from .inputs import open_data

if TYPE_CHECKING:
    import mne


def denoise(
    data: ArrayLike | mne.BaseEpochs,
    denoiser: str | Denoiser,
    *,
    by: By = None,
    picks: Picks = None,
    folds: int | None = 5,
    random_state: Seed = 0,
) -> Array | mne.BaseEpochs:
    """Filter each trial with a fit that never saw it.

    A filter makes the trials it was fitted to look alike, even if they are pure noise, so
    statistics over them would find effects that are not there.

    Parameters
    ----------
    data
        An array (trials, channels, times), or `mne.Epochs`. Bad and auxiliary channels are
        left as they are.
    denoiser
        A name or an instance, as for `average`. A fitted one is used as it is.
    by
        The conditions, as for `average`. Each fit serves them all, and folds are stratified.
    picks
        The channels to return.
    folds
        How many fits. None fits once to all trials, as the papers do.
    random_state
        Seeds the folds.

    Returns
    -------
    ndarray or mne.Epochs
        The filtered trials, in their original order.

    Examples
    --------
    >>> from erpfast import simulate
    >>> denoise(simulate.recording().trials, "erpsub").shape
    (60, 16, 250)
    """
    model = find_denoiser(denoiser)
    rng = generator(random_state)
    recording, conditions, picked, epochs, _ = open_data(data, by, picks)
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

    if epochs is None:
        return take_channels(clean, picked)
    name = f"{model!r}, cross-fitted over {folds} folds"
    if is_one_fit:
        name = describe_denoiser(fitted, fitted._chosen_settings())
    result = to_epochs(epochs, clean, f"erpfast {VERSION}: denoiser={name}")
    return result if picks is None else result.pick(picked)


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
