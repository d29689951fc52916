"""Predict each trial's noise from the levels of the signal before it.

The prediction is learnt on made-up epochs. Each trial gets a fit to other parts of the recording,
so that its response cannot teach the fit, and its error stays honest.
"""

from typing import NamedTuple

import numpy as np

from .._core.arrays import reciprocal
from .._core.threads import single_threaded_blas
from .._core.types import Array

N_FOLDS = 8
_LOUD = 3  # over the median power. Louder epochs and levels fade out of the fit.
_RIDGE = 1e-3  # of each level's variance


class Examples(NamedTuple):
    levels: Array  # (epochs, channels, bins)
    epochs: Array  # (epochs, channels, times)
    folds: Array  # which part of the recording each is from


def predict_noise(made_up: Examples, levels: Array, folds: Array, kinds: Array) -> Array:
    """(trials, channels, times), for trials with these levels. ``kinds`` are channel types."""
    predicted = np.zeros((*levels.shape[:2], made_up.epochs.shape[2]), made_up.epochs.dtype)
    with single_threaded_blas():
        for kind in np.unique(kinds):
            rows = np.flatnonzero(kinds == kind).tolist()
            sums, usual = zip(*(_sum_products(made_up, row) for row in rows), strict=True)
            slopes = _fit_slopes(np.array(sums), levels.shape[2])
            for row, of_channel, (centre, spread) in zip(rows, slopes, usual, strict=True):
                steps = _tame(_steps(levels[:, row]) - centre, spread)
                for fold in range(N_FOLDS):
                    predicted[folds == fold, row] = steps[folds == fold] @ of_channel[fold]
    return predicted


def _steps(levels: Array) -> Array:
    """From bin to bin, since an unfiltered signal has an arbitrary offset."""
    return np.diff(levels.astype(float), axis=-1)


def _excess(steps: Array, spread: Array) -> Array:
    """How many times too loud each row of steps is. A row with NaN is infinitely so."""
    power = np.mean(np.square(steps * reciprocal(spread)), axis=1)
    return np.maximum(np.nan_to_num(power, nan=np.inf) / _LOUD**2, 1)


def _tame(steps: Array, spread: Array) -> Array:
    """An artifact in the past says little about the noise to come."""
    return np.nan_to_num(steps, posinf=0, neginf=0) / _excess(steps, spread)[:, None]


def _sum_products(made_up: Examples, row: int) -> tuple[Array, tuple[Array, Array]]:
    """(folds, steps, steps + times): the steps' products with themselves and with the epochs.

    They are in units of the channel's usual power. The steps' centre and spread come too.
    """
    steps, epochs = _steps(made_up.levels[:, row]), made_up.epochs[:, row].astype(float)
    is_known = np.isfinite(steps).all(axis=1) & np.isfinite(epochs).all(axis=1)
    steps, epochs, folds = steps[is_known], epochs[is_known], made_up.folds[is_known]
    n_steps = steps.shape[1]
    sums = np.zeros((N_FOLDS, n_steps, n_steps + epochs.shape[1]))
    if not len(steps):
        return sums, (np.zeros(n_steps), np.zeros(n_steps))
    centre = np.median(steps, axis=0)
    steps -= centre
    spread = np.median(np.abs(steps), axis=0)
    power = np.mean(np.square(epochs), axis=1)
    per_usual = reciprocal(np.median(power, keepdims=True))
    weights = per_usual / np.maximum(power * per_usual / _LOUD, 1) ** 2
    tamed = _tame(steps, spread)
    both = np.c_[tamed, epochs]
    both -= weights @ both * reciprocal(weights.sum(keepdims=True))
    for fold in range(N_FOLDS):
        inside = folds == fold
        sums[fold] = (weights[inside, None] * both[inside, :n_steps]).T @ both[inside]
    return sums, (centre, spread)


def _fit_slopes(sums: Array, n_bins: int) -> Array:
    """(channels, folds, steps, times). Each fold's slopes come from the other folds."""
    n_steps = n_bins - 1
    others = sums.sum(axis=1, keepdims=True) - sums
    others += others.mean(axis=0)  # channels have similar spectra, and so steady each other
    gram = others[..., :n_steps] * (1 + _RIDGE * np.eye(n_steps))
    slopes = np.linalg.pinv(gram, hermitian=True) @ others[..., n_steps:]
    # In a short recording the slopes are mostly noise. They shrink as the held-out folds ask.
    explained = np.vdot(slopes, sums[..., n_steps:])
    claimed = np.vdot(slopes, sums[..., :n_steps] @ slopes)
    return slopes * (np.clip(explained / claimed, 0, 1) if claimed > 0 else 0)
