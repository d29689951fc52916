"""The adaptive mean: weights that differ by trial, channel, direction, frequency and moment.

Every weight is ``(floor + relative power) ** -exponent``, where the power is that of a
residual and is relative to the median trial's. The constants were chosen on seven
recordings together, subject to losing little on Gaussian noise, and the result is
insensitive to them.
"""

from itertools import pairwise

import numpy as np

from .. import _kernels
from .._base.arrays import as_trials, check_finite, reciprocal
from .._base.checks import check_channel_count
from .._base.threads import CHUNK_VALUES, each_chunk, single_threaded_blas
from .._base.types import Array, ArrayLike
from .bands import Bands, dct, idct, in_place, running_mean, tents
from .dead import silent_or_stuck
from .ranked import median

MIN_TRIALS = 3
_FIRST_BAND, _BAND_RATIO = 8, 3
_GROSS = 20  # the relative power from which a trial counts as a gross artifact
_DRIFT = 2  # the largest ordinary power of offsets, over that within a trial
_STOP_BAND = 3e-4  # the weakest frequencies, with this share of the power, are not amplified
_LOADING = 0.4  # of the channels' correlations, which few trials estimate poorly
_OWN_SHARE = 0.1  # of a trial's own covariance, beside the pooled one
_TIME_SPANS = 4
_WAVE = 8  # chunks


def adaptive_mean(trials: ArrayLike) -> Array:
    """Average with less weight wherever, and whenever, a trial is noisy.

    A blink costs its trial weight at that moment, in the low frequencies and in the blink's
    direction across channels; the rest of the trial still counts. Weights come only from
    residuals, so they cannot shrink the response, and trials in which an electrode was dead
    get none. This method is erpfast's own, and its numbers may improve between releases.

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
    check_channel_count(data.shape[1], "adaptive_mean")
    with single_threaded_blas():
        return AdaptiveMean(data, "trials").mean.astype(data.dtype, copy=False)


class AdaptiveMean:
    """The estimate, and on request its noise.

    Each step replaces the residuals by weighted ones, with weights that average to one,
    so the mean of what is left is always the correction that the first estimate needs.
    """

    def __init__(self, trials: Array, name: str, *, with_noise: bool = False) -> None:
        start, power, usable, offsets = _first_estimate(trials, name)
        self.scale = np.sqrt(_typical(power))[:, None]
        self.bands = Bands(trials.shape[2], _FIRST_BAND, _BAND_RATIO)
        # One buffer holds the residuals' spectra, and later their bands' courses in time.
        width = max(trials.shape[2], sum(self.bands.lengths))
        store = np.empty((*trials.shape[:2], width), trials.dtype)
        spectra = store[..., : trials.shape[2]]
        courses = [store[..., a:b] for a, b in pairwise(np.cumsum([0, *self.bands.lengths]))]

        def transform(rows: slice) -> None:
            factors = reciprocal(self.scale[:, 0]), np.ones(trials.shape[2])
            _kernels.reweight.scale_rows(
                trials[rows], *factors, spectra[rows], start, offsets[rows]
            )
            in_place(dct, spectra[rows])

        each_chunk(transform, len(trials), trials[0].size)
        self.colour = _noise_colour(spectra, power)
        trust = _weigh_channels(spectra, self.bands, self.colour, usable)
        space = _Space(spectra)
        normaliser = _weigh_directions(spectra, space)
        shift = _kernels.moments.weighted_sum(spectra, np.full(usable.shape[::-1], 1 / len(trials)))

        def split(rows: slice) -> None:
            whitened = to_white @ spectra[rows]
            whitened -= white_shift
            for band, course in enumerate(courses):
                self.bands.split(whitened, band, out=course[rows])

        to_white = space.forward @ normaliser
        white_shift = to_white @ shift
        each_chunk(split, len(trials), trials[0].size)
        means, noises = _weigh_moments(courses, space.freedom, trust, with_noise)
        correction = normaliser @ shift + space.backward @ self.bands.join(means)
        self.mean = start + self.scale * idct(correction * self.colour)
        self.n_baseline = _find_baseline(trials, self.scale[:, 0])
        if n := self.n_baseline:
            level = trials[..., :n].mean(axis=(0, 2), dtype=float)
            self.mean += (level - self.mean[:, :n].mean(axis=1))[:, None]

        to_channels = self.scale * space.backward
        self._noises = [to_channels @ noise @ to_channels.T for noise in noises]

    def noise_in(self, response: Array) -> Array:
        """The covariance of the error over channels, summed over ``dct(mean) * response``."""
        squares = self.bands.windows**2
        return np.tensordot(
            squares @ (response * self.colour) ** 2 / squares.sum(1), self._noises, 1
        )


def _first_estimate(trials: Array, name: str) -> tuple[Array, Array, Array, Array]:
    """Return the mean without gross artifacts, and three arrays of shape (trials, channels).

    They are the residuals' power, which rows are not dead, and the residuals' offsets.
    """
    moments = _kernels.moments
    _, offsets, variances, repeats = moments.describe(trials, count_repeats=True)
    check_finite(trials, name, variances)
    usable = ~silent_or_stuck(trials, variances, repeats).T
    middle = np.ascontiguousarray(median(trials), float)
    spread, offsets = moments.describe(trials, about=middle)[2].T, offsets.T

    # In DC-coupled data the trials' offsets would drown all else, so they fade out.
    drift = np.square(offsets - median(offsets))
    ratio = _DRIFT * median(spread) * reciprocal(median(drift))
    share = np.where((ratio > 0) & (ratio < 1), ratio, 1)
    power = np.ascontiguousarray(spread + share**2 * drift)
    weights = usable / (1 + (_relative(power) / _GROSS) ** 2)
    start = moments.weighted_sum(trials, np.ascontiguousarray((weights / weights.sum(axis=0)).T))
    return start, power, usable, share * (offsets - start.mean(axis=1))


def _noise_colour(spectra: Array, power: Array) -> Array:
    """The smoothed amplitude spectrum of the residuals, over all channels."""
    n_times = spectra.shape[2]
    shares = np.ascontiguousarray(1 / np.maximum(1, _relative(power) / 2))
    pooled = _kernels.reweight.pool_power(spectra, np.empty((0, n_times)), shares)[1].sum(axis=0)
    smooth = running_mean(pooled, (np.arange(n_times) + 5) // 6)
    ordered = np.sort(smooth)
    smooth = np.where(pooled > 3 * smooth, pooled, smooth)  # a line, such as the mains'
    smooth += ordered[np.searchsorted(ordered.cumsum(), _STOP_BAND * ordered.sum())]
    return np.sqrt(smooth / smooth.mean()) if smooth.any() else np.ones(n_times)


def _weigh_channels(spectra: Array, bands: Bands, colour: Array, usable: Array) -> Array:
    """Flatten the spectra, and tame each channel's bad bands before channels are mixed.

    A tamed artifact looks ordinary, so return how far to trust each (trial, channel, band).
    """
    kernel, squares = _kernels.reweight, bands.windows**2
    power = _relative(kernel.pool_power(spectra, squares / colour**2, np.ones(usable.shape))[0])
    weights = usable[..., None] * (2 + power) ** -0.3 / np.sqrt(100 + power)
    weights = np.ascontiguousarray(weights / weights.mean(axis=0))
    kernel.weigh(spectra, weights, squares / colour, np.ones(spectra.shape[::2]), in_place=True)
    return np.minimum(1, 1.15 * weights) ** 3


class _Space:
    """The pooled covariance, and a mild whitening that keeps each channel near its own place."""

    def __init__(self, spectra: Array) -> None:
        scatter = _scatter(spectra) / len(spectra)
        deviation = np.sqrt(np.diag(scatter))
        deviation[deviation == 0] = 1
        values, vectors = np.linalg.eigh(scatter / deviation / deviation[:, None])
        roots = np.sqrt(values + _LOADING)
        self.forward = vectors / roots @ vectors.T / deviation
        self.backward = deviation[:, None] * (vectors * roots @ vectors.T)
        self.covariance = scatter + _LOADING / 2 * np.diag(deviation**2)
        left = values / roots**2
        self.freedom = max(1.0, left.sum() ** 2 / ((left**2).sum() or 1))  # independent channels


def _weigh_directions(spectra: Array, space: _Space) -> Array:
    """Multiply each trial by its inverse covariance. Return the inverse of the mean of those."""
    n_trials, n_channels, n_times = spectra.shape
    size = n_channels * max(n_times, n_channels)
    wave = _WAVE * max(1, CHUNK_VALUES // size)
    total = np.zeros((n_channels, n_channels))
    for first in range(0, n_trials, wave):  # in waves, so as never to hold every trial's matrix
        part = spectra[first : first + wave]
        inverses: dict[int, Array] = {}

        def weigh(rows: slice, part: Array = part, inverses: dict[int, Array] = inverses) -> None:
            own = part[rows].astype(float, copy=False)
            inverse = np.linalg.inv(space.covariance + _OWN_SHARE * (own @ own.transpose(0, 2, 1)))
            part[rows], inverses[rows.start] = inverse @ own, inverse.sum(axis=0)

        each_chunk(weigh, len(part), size)
        total += sum(inverses[start] for start in sorted(inverses))
    return np.linalg.inv(total / n_trials)


def _weigh_moments(
    courses: list[Array], freedom: float, trust: Array, with_noise: bool
) -> tuple[list[Array], list[Array]]:
    """Return each band's weighted mean over trials and, if wanted, the scatter of its error."""
    kernel, everywhere = _kernels.reweight, np.ones(courses[0].shape[:2])
    bases = [tents(course.shape[2], _TIME_SPANS) for course in courses]
    powers = [
        kernel.pool_power(c, basis, everywhere) for c, basis in zip(courses, bases, strict=True)
    ]
    # A channel's power in each stretch of time, over all bands. The end knots see half as much.
    stretch = sum(by_knot for by_knot, _ in powers) / np.r_[0.5, np.ones(_TIME_SPANS - 1), 0.5]
    common = 1 / np.sqrt(1 + _relative(stretch, over_time=True))
    floor = 0.1 + 3 / freedom  # a power pooled over few channels is itself noisy

    means, noises = [], []
    for band, (course, basis) in enumerate(zip(courses, bases, strict=True)):
        by_knot, by_sample = powers[band]
        in_band = by_knot.sum(axis=2, keepdims=True)
        knots = np.ascontiguousarray(trust[..., [band]] * common * (1 + _relative(in_band)) ** -0.8)
        moment = _relative(running_mean(running_mean(by_sample, 2), 2), over_time=True)
        gains = (floor + moment) ** -0.5 * (floor + _relative(in_band.sum(axis=1))) ** -0.15
        sums, totals = kernel.weigh(course, knots, basis, gains, in_place=with_noise)
        means.append(sums / totals)
        if with_noise:
            noises.append(_error_scatter(course, sums, totals))
    return means, noises


def _error_scatter(weighted: Array, sums: Array, totals: Array) -> Array:
    """The weights follow the noise, so this is some 20% under the true error on real EEG."""
    n_trials, total = len(weighted), totals.mean(axis=1)
    about_mean = _scatter(weighted) - sums @ sums.T / n_trials
    return about_mean / total / total[:, None] * n_trials / (n_trials - 1)


def _scatter(rows: Array) -> Array:
    return _kernels.moments.scatter(rows, np.arange(len(rows)), 0, centred=False)[0]


def _find_baseline(trials: Array, scale: Array) -> int:
    """The length of a leading stretch on whose mean the trials agree, or 0.

    That is the mark of baseline correction, which weighting would otherwise undo.
    """
    channels, counts = np.flatnonzero(scale)[:4], np.arange(1, trials.shape[2] + 1)
    if len(counts) < 3:
        return 0
    leading = trials[:, channels].cumsum(axis=2, dtype=float) / counts
    spread = (leading.var(axis=0) / scale[channels, None] ** 2).sum(axis=0)
    n = int((spread * counts)[1:].argmin()) + 2
    if n < len(counts) and spread[n - 1] < 0.1 * min(spread[: n - 1].mean(), spread[n:].mean()):
        return n
    return 0


def _typical(power: Array) -> Array:
    """The median over trials, unless most trials have no power at all."""
    middle = median(power)
    return np.where(middle > 1e-20 * power.max(axis=0), middle, power.mean(axis=0))


def _relative(power: Array, *, over_time: bool = False) -> Array:
    typical = _typical(power)
    return power * reciprocal(typical.mean(axis=-1, keepdims=True) if over_time else typical)
