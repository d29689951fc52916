"""A Wiener filter over frequency bands, spatial components and time."""

import numpy as np

from .. import _kernels
from .._averages.adaptive import MIN_TRIALS, AdaptiveMean, adaptive_mean
from .._averages.bands import Bands, dct, idct, running_mean
from .._base.arrays import check_finite, check_trial_count, reciprocal
from .._base.checks import check_channel_count
from .._base.threads import each_chunk
from .._base.types import Array
from .base import Denoiser
from .conditions import condition_weights

_FIRST_BAND, _BAND_RATIO = 8, 2
_LOADING = 0.1
# The least error would take about 1.3. This gives up some gain to keep nine tenths of the response.
_NOISE_FACTOR = 0.87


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

    def __init__(self) -> None:
        pass

    def _fit(self, trials: Array, labels: Array) -> None:
        check_channel_count(trials.shape[1], "Wiener")
        counts = np.bincount(labels)
        check_trial_count(int(counts.max()), MIN_TRIALS, "Wiener, in one condition at least,")
        if len(counts) > 1:
            check_finite(trials, "X")
        fits = [
            AdaptiveMean(trials if len(counts) == 1 else trials[labels == c], "X", with_noise=True)
            for c in np.flatnonzero(counts >= MIN_TRIALS)
        ]
        self._has_every_average = len(fits) == len(counts)
        self.averages_ = np.array([fit.mean for fit in fits], trials.dtype)

        variances = np.array([fit.scale[:, 0] ** 2 for fit in fits])
        scale = np.sqrt(variances.mean(axis=0))
        inverse, self.flat_ = reciprocal(scale), scale == 0
        weights = condition_weights(counts[counts >= MIN_TRIALS], variances @ inverse**2)
        self.colour_ = np.sqrt(weights @ [fit.colour**2 for fit in fits])
        self.bands_ = (_FIRST_BAND, _BAND_RATIO)
        bands = Bands(trials.shape[2], *self.bands_)
        self.n_baseline_ = max(fit.n_baseline for fit in fits) or trials.shape[2]
        means = np.array([fit.mean for fit in fits])
        # The squares of these, summed over conditions, are the weighted power.
        spectra = dct((means - self._origin(means)) * np.sqrt(weights)[:, None, None])
        spectra *= inverse[:, None] / self.colour_

        designs = {}

        def design(band: int) -> None:
            response = bands.windows[band] / self.colour_
            noise = sum(w * fit.noise_in(response) for fit, w in zip(fits, weights, strict=True))
            noise = _NOISE_FACTOR * noise / bands.lengths[band] * inverse * inverse[:, None]
            designs[band] = _design(bands.split(spectra, band), noise)

        _kernels.runtime.for_each(design, len(bands), 5.0 * len(scale) ** 3)
        filters, patterns, gains = zip(*(designs[band] for band in sorted(designs)), strict=True)
        self.filters_ = [part * inverse for part in filters]
        self.patterns_ = [part * scale for part in patterns]
        self.gains_ = list(gains)

    def _origin(self, waveforms: Array) -> Array:
        return waveforms[..., : self.n_baseline_].mean(axis=2, keepdims=True, dtype=float)

    def _known_averages(self, average: object) -> Array | None:
        return self.averages_ if average is adaptive_mean and self._has_every_average else None

    def _transform(self, trials: Array) -> Array:
        bands = Bands(self.n_times_, *self.bands_, [gains.shape[2] for gains in self.gains_])
        out = np.empty(trials.shape, trials.dtype)

        def shrink(chunk: slice) -> None:
            origin = self._origin(trials[chunk])
            spectra = dct(trials[chunk] - origin) / self.colour_
            parts = zip(self.filters_, self.patterns_, self.gains_, strict=True)
            courses = [_apply(bands.split(spectra, band), *part) for band, part in enumerate(parts)]
            out[chunk] = idct(bands.join(courses) * self.colour_) + origin
            out[chunk, self.flat_] = trials[chunk, self.flat_]

        each_chunk(shrink, len(trials), trials[0].size)
        return out


def _design(means: Array, noise: Array) -> tuple[Array, Array, Array]:
    """One band's filters, patterns and gains, from (conditions, channels, moments).

    A first pass subtracts the noise from the power. Its result, in which noise is mostly
    gone, then stands for the response in Wiener's formula.
    """
    values, vectors = np.linalg.eigh(noise)
    roots = np.sqrt(values + (_LOADING * values.mean() or 1))[:, None]
    whiten, colour = vectors.T / roots, vectors.T * roots

    def signal_to_noise(waves: Array, reach: int) -> tuple[Array, Array, Array]:
        """In the noise's principal components, and in those of the whitened waves."""
        white = np.hstack(list(whiten @ waves))
        turn = np.linalg.eigh(white @ white.T)[1].T
        filters, patterns = np.array([whiten, turn @ whiten]), np.array([colour, turn @ colour])
        power = np.square(filters @ waves[:, None]).sum(axis=0)
        smooth = running_mean(running_mean(power, reach), reach)
        floor = np.maximum(np.sum(filters @ noise * filters, axis=2, keepdims=True), 1e-12)
        return filters, patterns, smooth / floor

    filters, patterns, ratio = signal_to_noise(means, 3)
    pilot = _apply(means, filters, patterns, 1 - 1 / np.maximum(ratio, 1))
    filters, patterns, ratio = signal_to_noise(pilot, 2)
    return filters, patterns, ratio / (1 + ratio)


def _apply(courses: Array, filters: Array, patterns: Array, gains: Array) -> Array:
    components = gains * (filters @ courses[:, None])
    return (patterns.transpose(0, 2, 1) @ components).mean(axis=1)
