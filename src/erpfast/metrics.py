"""Measures of a waveform's quality. Time is the last axis, and the one that they reduce."""

import math
from dataclasses import replace

import numpy as np

from ._core.arrays import as_real, as_trials, check_finite, check_trial_count
from ._core.checks import check_times
from ._core.conditions import Conditions
from ._core.flags import raise_flags
from ._core.recording import Recording
from ._core.types import Array, ArrayLike, MethodLike, Reduced
from ._denoisers import Denoiser
from ._estimate.convergence import convergence_track
from ._estimate.estimator import Estimator
from ._estimate.waveforms import estimate as estimate_conditions

__all__ = [
    "baseline_snr",
    "component_snr",
    "convergence",
    "correlation_snr",
    "mse",
    "plus_minus_noise",
    "prd",
    "progressive_average",
    "snr",
]


def __dir__() -> list[str]:
    return __all__


def mse(estimate: ArrayLike, truth: ArrayLike) -> Reduced:
    """Return the mean squared error.

    Examples
    --------
    >>> float(mse([1, 4], [1, 2]))
    2.0
    """
    return _powers(estimate, truth)[0]


def snr(estimate: ArrayLike, truth: ArrayLike) -> Reduced:
    """Return the power of the truth over that of the error, in dB.

    Examples
    --------
    >>> float(snr([11, -11], [10, -10]))
    20.0
    """
    error, signal = _powers(estimate, truth)
    return _decibels(signal, error)


def prd(estimate: ArrayLike, truth: ArrayLike) -> Reduced:
    """Return the percentage root-mean-square difference, ``100 √(Σ error² / Σ truth²)``.

    Examples
    --------
    >>> float(prd([11, -11], [10, -10]))
    10.0
    """
    return 100 * np.sqrt(_ratio(*_powers(estimate, truth)))


def baseline_snr(estimate: ArrayLike, times: ArrayLike) -> Reduced:
    """Return the variance from time 0 on over the variance before it, in dB.

    Examples
    --------
    >>> float(baseline_snr([1, -1, 10, -10], [-0.2, -0.1, 0.1, 0.2]))
    20.0
    """
    waveform = _waveforms(estimate, "estimate")
    after = check_times(times, waveform.shape[-1]) >= 0
    if min(after.sum(), (~after).sum()) < 2:
        raise ValueError(
            f"times needs two or more samples on each side of 0; {after.sum()} of {after.size} are "
            "after."
        )
    return _decibels(waveform[..., after].var(axis=-1), waveform[..., ~after].var(axis=-1))


def correlation_snr(trials: ArrayLike) -> Reduced:
    """Estimate one trial's SNR, as a power ratio, without knowing the signal (SNRr).

    It is ``A r / (1 − r) − (1 − A) / 2``, where r is the mean correlation of successive trials
    and ``A = exp(−2 / (times − 3))``. A denoiser that hands every trial the mean scores
    highly, so check as well that differences between trials survive.

    Parameters
    ----------
    trials
        Shape (trials, ..., times).
    """
    data = _stack(trials, "trials", "correlation_snr", 2)
    if data.shape[-1] < 4:
        raise ValueError(f"trials needs at least 4 samples; got shape {data.shape}.")
    centred = data - data.mean(axis=-1, keepdims=True)
    unit = _ratio(centred, np.linalg.norm(centred, axis=-1, keepdims=True))
    r = np.minimum((unit[1:] * unit[:-1]).sum(axis=-1).mean(axis=0), 1)
    a = math.exp(-2 / (data.shape[-1] - 3))
    return a * _ratio(r, 1 - r) - (1 - a) / 2


def component_snr(sources: ArrayLike) -> Reduced:
    """Return the variance of the mean over the mean variance of the residuals, as a ratio.

    Parameters
    ----------
    sources
        Shape (trials, ..., times), as from `ERPSUB.sources`.
    """
    data = _stack(sources, "sources", "component_snr", 2)
    mean = data.mean(axis=0)
    return _ratio(mean.var(axis=-1), (data - mean).var(axis=-1).mean(axis=0))


def progressive_average(trials: ArrayLike) -> Array:
    """Return the mean of the first 1, 2, ... trials, in the shape of ``trials``.

    Examples
    --------
    >>> progressive_average([[2.0], [4.0], [9.0]]).ravel()
    array([2., 3., 5.])
    """
    given = as_real(trials, "trials")
    data = _stack(given, "trials", "progressive_average", 1)
    return (data.cumsum(axis=0).T / np.arange(1, len(data) + 1)).T.astype(given.dtype, copy=False)


def convergence(
    trials: ArrayLike, method: MethodLike = "adaptive", *, denoiser: str | Denoiser | None = None
) -> Array:
    """Return how much each added trial moves the estimate, as (trials − 1, channels).

    Row j is the mean squared difference between the estimates from j + 2 and j + 1 trials.
    The plain mean stands in while there are too few for the method. A denoiser is refitted
    at each count, with what it chooses by cross-validation on all trials.
    """
    recording = Recording.from_array(as_trials(trials, "trials", "convergence", 2))
    return convergence_track(recording, Estimator.of(method, denoiser), recording.channels.good)


def plus_minus_noise(
    trials: ArrayLike, method: MethodLike = "adaptive", *, denoiser: str | Denoiser | None = None
) -> Array:
    """Return each channel's variance of the average with every other trial negated.

    The response cancels, and the noise is left. An odd last trial is dropped. A denoiser is
    fitted before the negation, so the figure omits both its distortion and the noise that
    it was fitted to, and flatters it.
    """
    data = as_trials(trials, "trials", "plus_minus_noise", 2)
    data = data[: len(data) // 2 * 2]
    estimator = Estimator.of(method, denoiser)
    if (model := estimator.denoiser) is not None:
        fitted = model if model.__sklearn_is_fitted__() else model._clone().fit(data)
        estimator = replace(estimator, denoiser=fitted if fitted._linear else None)
        if not fitted._linear:  # it filters trials, and the negation follows that
            data = fitted.transform(data)
    flipped = data.copy()
    flipped[1::2] *= -1
    recording, every_trial = Recording.from_array(flipped), Conditions.all_trials(len(data))
    result = estimate_conditions(
        recording, every_trial, estimator, recording.channels.good, with_checks=False
    )
    raise_flags(result.flags)
    return result.waveforms[0].var(axis=-1, dtype=float)


def _waveforms(data: ArrayLike, name: str) -> Array:
    array = as_real(data, name).astype(float, copy=False)
    if array.ndim == 0 or array.size == 0:
        raise ValueError(f"{name} needs samples along its last axis; got shape {array.shape}.")
    return array


def _stack(data: ArrayLike, name: str, method: str, minimum: int) -> Array:
    array = _waveforms(data, name)
    if array.ndim < 2:
        raise ValueError(f"{name} must be (trials, ..., times); got shape {array.shape}.")
    check_trial_count(len(array), minimum, method)
    check_finite(array, name)
    return array


def _powers(estimate: ArrayLike, truth: ArrayLike) -> tuple[Reduced, Reduced]:
    """The mean squares of the error and of the truth."""
    a, b = _waveforms(estimate, "estimate"), _waveforms(truth, "truth")
    pairs = zip(a.shape[-2::-1], b.shape[-2::-1], strict=False)
    if a.shape[-1] != b.shape[-1] or any(i != j and 1 not in (i, j) for i, j in pairs):
        raise ValueError(
            f"estimate and truth must have matching shapes; got {a.shape} and {b.shape}."
        )
    return np.mean((a - b) ** 2, axis=-1), np.mean(b**2, axis=-1)


def _ratio(above: Reduced, below: Reduced) -> Reduced:
    with np.errstate(divide="ignore", invalid="ignore"):
        return above / below


def _decibels(above: Reduced, below: Reduced) -> Reduced:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(_ratio(above, below))
