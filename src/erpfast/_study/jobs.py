"""``average`` and ``denoise``."""

from typing import Any

import numpy as np

from .._base.arrays import as_real, check_trial_count
from .._base.checks import check_count, generator
from .._base.config import VERSION
from .._base.types import Array, MethodLike, Seed
from .._denoisers import Denoiser, find_denoiser
from .._denoisers.conditions import stratified_folds
from .estimator import Estimator, check_fitted_channels, describe_denoiser, fit
from .mne_adapter import open_recording
from .recording import Recording, take


def average(
    data: Any,
    method: MethodLike = "tl",
    *,
    denoiser: str | Denoiser | None = None,
    by: Any = None,
    picks: Any = None,
) -> Any:
    """Average trials, with any method and denoiser, for each condition.

    For Epochs, methods that mix channels use the good data channels only; the others get
    a per-channel average. The baseline and an average reference, which robust averages
    break, are restored, and ``info["description"]`` records the method.

    Parameters
    ----------
    data
        An array (trials, channels, times), or `mne.Epochs`.
    method
        ``"mean"``, ``"median"``, ``"trimmed"``, ``"winsorized"``, ``"tl"``, ``"tanh"``,
        ``"weighted"``, ``"adaptive"``, or a callable; `functools.partial` sets options.
        A condition with too few trials for it gets the plain mean, and a warning.
    denoiser
        ``"erpsub"``, ``"sobi"``, ``"easa"``, ``"wasde"``, ``"wiener"``, or an instance. It is
        fitted once, to all conditions, unless it is fitted already.
    by
        ``"event"``, a metadata column, or one label per trial.
    picks
        The channels to return: indices, or for Epochs anything that MNE takes. They
        have the same values as without ``picks``.

    Returns
    -------
    ndarray, mne.Evoked or dict
        (channels, times) for an array, and an Evoked for Epochs. With ``by``, a dict of them.

    Examples
    --------
    >>> trials = np.arange(6.0).reshape(6, 1, 1)
    >>> average(trials, "median", by=list("aaabbb"))
    {'a': array([[1.]]), 'b': array([[4.]])}
    """
    estimator = Estimator(method, denoiser)
    recording = open_recording(data, by, picks)
    waveforms = estimator.estimate(recording, recording.conditions, recording.picks)
    averages = wrap_averages(recording, estimator, waveforms)
    return averages[None] if by is None else averages


def wrap_averages(recording: Recording, estimator: Estimator, waveforms: Array) -> dict[Any, Any]:
    return {
        label: recording.wrap_average(waveform, label, estimator.describe())
        for label, waveform in zip(recording.conditions, waveforms, strict=True)
    }


def denoise(
    data: Any,
    denoiser: str | Denoiser,
    *,
    by: Any = None,
    picks: Any = None,
    folds: int | None = 5,
    random_state: Seed = 0,
) -> Any:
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
    model, rng = find_denoiser(denoiser), generator(random_state)
    recording = open_recording(data, by, picks)
    out, good = as_real(recording.trials, "data").copy(), recording.good
    if not len(good):
        raise ValueError("data has no good channels to denoise. Check info['bads'].")
    check_fitted_channels(model, recording)
    trials, every = take(recording.trials, good), np.arange(len(out))

    splits = [(recording.conditions, every)]
    if folds is not None and not model.__sklearn_is_fitted__():
        hint = f"There are {len(out)} trials; folds=None fits once."
        n_folds = check_count("folds", folds, 2, max(2, len(out)), hint)
        fold_of = stratified_folds(_codes(recording), n_folds, rng)
        splits = [
            (
                {k: rows[fold_of[rows] != f] for k, rows in recording.conditions.items()},
                every[fold_of == f],
            )
            for f in range(n_folds)
        ]
        fewest = min(sum(map(len, training.values())) for training, _ in splits)
        check_trial_count(fewest, model._min_trials, f"With folds={folds}, each fit of {model!r}")
    with recording.locating_errors(every, good):
        for training, held_out in splits:
            fitted = fit(model, trials, training)
            out[np.ix_(held_out, good)] = fitted.transform(trials[held_out])

    clean = take(out, good)
    recording.restore(clean, good, recording.baseline)
    out[:, good] = clean
    once = len(splits) == 1
    name = describe_denoiser(fitted) if once else f"{model!r}, cross-fitted over {folds} folds"
    return recording.wrap_trials(out, f"erpfast {VERSION}: denoiser={name}")


def _codes(recording: Recording) -> Array:
    """A number for each trial's condition, from 0, with trials of none as one more."""
    codes = np.full(len(recording.trials), -1)
    for code, rows in enumerate(recording.conditions.values()):
        codes[rows] = code
    return np.unique(codes, return_inverse=True)[1]
