"""The adaptive mean: one fit for all conditions, with weights by trial, channel, band and moment.

Each stage has a file: gate, hum, whitening, weights, fallback, fit and amplitude. The errors are
in influence.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..._core.arrays import as_real, as_trials, check_finite, check_trial_count
from ..._core.checks import check_channel_count
from ..._core.constraints import guess_baseline
from ..._core.method import Averages
from ..._core.threads import single_threaded_blas
from ..._core.trial_power import typical_power
from ..._core.types import Array, ArrayLike
from .fit import fit
from .gate import OutOfRange
from .influence import find_deviations
from .members import Members
from .settings import MIN_TRIALS

_WIDEST_RANGE = 1e40  # around a channel's usual size. Beyond it lie only artifacts and zeros.


def adaptive_mean(trials: ArrayLike) -> Array:
    """Average with less weight wherever, and whenever, a trial is noisy.

    An artifact costs its trial weight on the channels, in the frequencies and at the moments that
    it touches; the rest of the trial still counts. There is no limit to choose. Where the noise is
    Gaussian, the result is the plain mean or close to it. For several conditions use
    ``average(trials, by=labels)``, which learns what ordinary noise is from all of them. This
    method is erpfast's own, and its numbers may improve between releases.

    Parameters
    ----------
    trials
        Shape (trials, channels, times), with at least 3 trials and at most 1,024 channels.

    Returns
    -------
    ndarray
        Shape (channels, times).

    Examples
    --------
    >>> from erpfast import metrics, simulate
    >>> data = simulate.recording()
    >>> averages = adaptive_mean(data.trials), data.trials.mean(axis=0)
    >>> adaptive, plain = (metrics.mse(average, data.truth).mean() for average in averages)
    >>> bool(adaptive < plain / 2)
    True
    """
    data = as_trials(trials, "trials", "adaptive_mean", MIN_TRIALS)
    return adaptive_means(
        data, [np.arange(len(data))], n_teaching=1, with_deviations=False
    ).waveforms[0]


def adaptive_mean_0_2(trials: ArrayLike) -> Array:
    """The adaptive mean of release 0.2, so that a study's record keeps its numbers."""
    data = as_trials(trials, "trials", "adaptive_mean", MIN_TRIALS)
    rows = [np.arange(len(data))]
    fitted = adaptive_means(data, rows, n_teaching=1, with_deviations=False, weights_only=True)
    return fitted.waveforms[0]


def adaptive_means(
    trials: Array,
    rows: Sequence[Array],
    *,
    n_teaching: int,
    with_deviations: bool,
    mixing: Array | None = None,
    weights_only: bool = False,
) -> Averages:
    """Average each group of rows. The first ``n_teaching`` groups show what ordinary noise is.

    With a ``mixing`` of shape (sums, channels), the deviations are those sums over the channels.
    ``weights_only`` goes without the fall back on the plain mean, and without the mean amplitude.
    """
    data = as_real(trials, "trials")
    members = Members.of(data, rows, n_teaching)
    check_trial_count(members.n_teaching, MIN_TRIALS, "adaptive_mean")
    check_channel_count(data.shape[1], "adaptive_mean")
    exponents = np.zeros((data.shape[1], 1), int)
    fit_to = partial(fit, with_influences=with_deviations, weights_only=weights_only)
    with single_threaded_blas():
        try:
            result = fit_to(members)
        except OutOfRange:
            scaled, exponents = _in_range(data, members.rows)
            result = fit_to(Members.of(scaled, rows, n_teaching))
        mixing = np.eye(data.shape[1]) if mixing is None else mixing
        in_units = np.ldexp(mixing, exponents.T)
        deviations = find_deviations(result, in_units) if with_deviations else None

    # Trials that agree on their baseline, as they do after its subtraction, keep it.
    baseline = guess_baseline(result.members.trials, members.rows)
    waveforms, channels = result.waveforms, np.arange(data.shape[1])
    if len(baseline.baselined):
        level = result.gated.centres
        waveforms = level + baseline.apply(waveforms - level, channels, channels)
        if deviations is not None:
            levels = deviations[..., : len(baseline.baseline)].mean(axis=2, keepdims=True)
            deviations -= levels * mixing[:, baseline.baselined].any(axis=1, keepdims=True)
    if exponents.any():
        waveforms = np.ldexp(waveforms, exponents)
    by_group = None if deviations is None else np.split(deviations, members.starts[1:-1])
    shares = np.split(result.shares, members.starts[1:-1])
    return Averages(
        waveforms.astype(data.dtype, copy=False), result.effective_trials, by_group, shares
    )


def _in_range(trials: Array, rows: Array) -> tuple[Array, Array]:
    """Return a copy in which each channel is about 1 in size, and the powers of two taken out."""
    used = np.zeros(trials.shape)
    used[rows] = trials[rows]
    check_finite(used, "trials")
    peaks = np.abs(used[rows]).max(axis=2)
    exponents = np.frexp(typical_power(peaks.T, 0.5))[1][:, None]
    with np.errstate(over="ignore", under="ignore"):
        scaled = np.ldexp(used, -exponents).clip(-_WIDEST_RANGE, _WIDEST_RANGE)
    return np.where(np.abs(scaled) > 1 / _WIDEST_RANGE**0.5, scaled, 0), exponents
