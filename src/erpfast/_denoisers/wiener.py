"""A Wiener filter over frequency bands, spatial components and time."""

import numpy as np

from .. import _kernels
from .._averages.adaptive import adaptive_means
from .._averages.adaptive.settings import MIN_TRIALS
from .._averages.bands import running_mean
from .._core.arrays import check_trial_count, reciprocal
from .._core.checks import check_channel_count
from .._core.constraints import guess_baseline
from .._core.labels import rows_by_code
from .._core.method import Averages
from .._core.threads import each_chunk
from .._core.types import Array
from .base import Denoiser
from .conditions import condition_weights
from .cosine_bands import Bands, dct, idct
from .error_spectra import ErrorSpectra

_FIRST_BAND, _BAND_RATIO = 8, 2
_LOADING = 0.1  # of the noise's covariance over channels, which few trials estimate poorly
_PILOT_NOISE = 1.25  # the first pass subtracts this many times the noise's power
# The least error would take more. This gives up some gain to keep nine tenths of the response.
_FINAL_NOISE = 0.36
_SMOOTHING = 6  # the noise's spectrum at cosine k is smoothed over k / 6 on each side
_LINE_HEIGHT = 3  # a cosine this far above its neighbours, such as the mains', is not smoothed
_STOP_BAND = 3e-4  # the weakest frequencies, with this share of the power, are not amplified
_ROUNDING = 1e-7  # of a channel's size. One with less noise than this has none.
_PILOT_REACH, _FINAL_REACH = 6, 2  # in moments: how far each pass smooths the power
_LEAST_NOISE = 1e-12  # in whitened units


class Wiener(Denoiser):
    """Shrink whatever, in the average, does not stand above its own standard error.

    The filter is made for `adaptive_mean`, as in ``average(x, "adaptive", denoiser="wiener")``.
    It gives the cleanest single waveform, and shrinks the response: a weak one by half or
    more. So do not compare amplitudes between people or groups that differ in noise. This
    method is erpfast's own, and its numbers may improve between releases.

    Attributes
    ----------
    filters_, patterns_ : list of ndarray
        For each band, (2, components, channels): two spatial bases, whose results are averaged.
    gains_ : list of ndarray
        For each band, (2, components, moments), between 0 and 1.
    bands_ : tuple
        The first band's centre, as an index into the cosine transform, and the ratio of centres.
    colour_ : ndarray
        The amplitude spectrum of the noise.
    n_baseline_ : int
        The filter shrinks toward the mean of this many leading samples: the baseline, if the
        trials were corrected over one, or else the whole epoch.
    flat_ : ndarray
        Which channels had no noise. They pass through.
    averages_ : ndarray
        The adaptive mean of each condition that has 3 trials or more, before filtering.

    Examples
    --------
    >>> from erpfast import average, metrics, simulate
    >>> data = simulate.recording(n_trials=20)
    >>> averages = (average(data.trials, "adaptive", denoiser=name) for name in ("wiener", None))
    >>> filtered, unfiltered = (metrics.mse(a, data.truth).mean() for a in averages)
    >>> bool(filtered < unfiltered)
    True
    """

    _fixed_length = True
    _min_trials = MIN_TRIALS
    _withstands_artifacts = True
    _builds_on_adaptive_mean = True

    def __init__(self) -> None:
        pass

    def _fit(self, trials: Array, labels: Array, adaptive: Averages | None = None) -> None:
        """``adaptive`` holds the adaptive mean of each label, if the caller has it already."""
        check_channel_count(trials.shape[1], "Wiener")
        n_times = trials.shape[2]
        counts = np.bincount(labels)
        check_trial_count(int(counts.max()), MIN_TRIALS, "Wiener, in one condition at least,")
        rows = rows_by_code(labels, len(counts))
        if adaptive is None:
            adaptive = adaptive_means(trials, rows, n_teaching=len(rows), with_deviations=False)
        assert adaptive.shares is not None
        used = np.flatnonzero(counts >= MIN_TRIALS).tolist()
        self.averages_ = adaptive.waveforms[used]
        baseline = guess_baseline(trials, np.arange(len(trials)))
        self.n_baseline_ = len(baseline.baseline) or n_times
        counts = counts[used]
        means = self.averages_.astype(float)
        errors = [
            ErrorSpectra(trials, rows[label], mean, adaptive.shares[label], self.n_baseline_)
            for label, mean in zip(used, means, strict=True)
        ]

        powers = np.array([error.power() for error in errors])
        variances = counts[:, None] * powers.sum(axis=2)  # of single trials
        scale = np.sqrt(variances.mean(axis=0) / n_times)
        self.flat_ = scale <= _ROUNDING * means.std(axis=(0, 2))
        inverse = reciprocal(scale) * ~self.flat_
        weights = condition_weights(counts, variances @ inverse**2)
        self.colour_ = _colour(weights @ (inverse**2 @ powers))
        self.bands_ = (_FIRST_BAND, _BAND_RATIO)
        bands = Bands(n_times, *self.bands_)
        # The squares of these, summed over conditions, are the weighted power.
        spectra = self._spectra(means) * np.sqrt(weights)[:, None, None]
        spectra *= inverse[:, None] / self.colour_
        designs = {}

        def design(task: int) -> None:
            band = len(bands) - 1 - task  # the widest first, so that the threads end together
            covariances = [error.covariance(bands, band, self.colour_) for error in errors]
            noise = np.tensordot(weights, covariances, 1) * inverse * inverse[:, None]
            designs[band] = _design(bands.split(spectra, band), noise / bands.lengths[band])

        _kernels.runtime.for_each(design, len(bands), 5.0 * len(scale) ** 3)
        filters, patterns, gains = zip(*(designs[band] for band in sorted(designs)), strict=True)
        self.filters_ = [part * inverse for part in filters]
        self.patterns_ = [part * scale for part in patterns]
        self.gains_ = list(gains)

    def _origin(self, waveforms: Array) -> Array:
        return waveforms[..., : self.n_baseline_].mean(axis=2, keepdims=True, dtype=float)

    def _spectra(self, waveforms: Array) -> Array:
        return dct(waveforms - self._origin(waveforms).astype(waveforms.dtype))

    def _transform(self, trials: Array) -> Array:
        bands = Bands(self.n_times_, *self.bands_, [gains.shape[2] for gains in self.gains_])
        out = np.empty(trials.shape, trials.dtype)

        def shrink(chunk: slice) -> None:
            origin = self._origin(trials[chunk])
            spectra = dct(trials[chunk] - origin) / self.colour_
            parts = zip(self.filters_, self.patterns_, self.gains_, strict=True)
            signals = [_apply(bands.split(spectra, band), *part) for band, part in enumerate(parts)]
            out[chunk] = idct(bands.join(signals) * self.colour_) + origin
            out[chunk, self.flat_] = trials[chunk, self.flat_]

        each_chunk(shrink, len(trials), trials[0].size)
        return out


def _colour(power: Array) -> Array:
    """The smoothed amplitude spectrum, with a mean square of 1."""
    smooth = running_mean(power, (np.arange(len(power)) + _SMOOTHING - 1) // _SMOOTHING)
    ordered = np.sort(smooth)
    smooth = np.where(power > _LINE_HEIGHT * smooth, power, smooth)
    smooth += ordered[np.searchsorted(ordered.cumsum(), _STOP_BAND * ordered.sum())]
    return np.sqrt(smooth / smooth.mean()) if smooth.all() else np.ones(len(power))


def _design(means: Array, noise: Array) -> tuple[Array, Array, Array]:
    """One band's filters, patterns and gains, from (conditions, channels, moments).

    A first pass subtracts the noise from the power. Its result, in which noise is mostly
    gone, then stands for the response in Wiener's formula.
    """
    values, vectors = np.linalg.eigh(noise)
    roots = np.sqrt(values + (_LOADING * values.mean() or 1))[:, None]
    whiten, colour = vectors.T / roots, vectors.T * roots
    white_noise = values / np.square(roots[:, 0])

    def signal_to_noise(white: Array, half_width: int) -> tuple[Array, Array, Array]:
        """In the noise's principal components, and in those of the whitened waves."""
        side_by_side = np.hstack(list(white))
        turn = np.linalg.eigh(side_by_side @ side_by_side.T)[1].T
        components = np.array([white, turn @ white])
        power = np.einsum("bgcm,bgcm->bcm", components, components)
        floor = np.maximum([white_noise, np.square(turn) @ white_noise], _LEAST_NOISE)
        smooth = running_mean(running_mean(power, half_width), half_width)
        return turn, components, smooth / floor[..., None]

    white = whiten @ means
    turn, components, ratio = signal_to_noise(white, _PILOT_REACH)
    gains = 1 - _PILOT_NOISE / np.maximum(ratio, _PILOT_NOISE)
    pilot = (gains[0] * white + turn.T @ (gains[1] * components[1])) / 2
    turn, _, ratio = signal_to_noise(pilot, _FINAL_REACH)
    filters, patterns = np.array([whiten, turn @ whiten]), np.array([colour, turn @ colour])
    return filters, patterns, ratio / (_FINAL_NOISE + ratio)


def _apply(signals: Array, filters: Array, patterns: Array, gains: Array) -> Array:
    components = gains * (filters @ signals[:, None])
    return (patterns.transpose(0, 2, 1) @ components).mean(axis=1)
