"""Denoisers that keep a few spatial components."""

import numpy as np

from .._core.threads import each_chunk
from .._core.types import Array, ArrayLike
from .base import Denoiser
from .whitening import Whitening


class SpatialDenoiser(Denoiser):
    filters_: Array
    patterns_: Array
    flat_: Array
    rank_: int
    n_components_: int

    def sources(self, X: ArrayLike) -> Array:
        """Return the time courses of the kept components, centred, in place of the channels."""
        data, trials = self._checked_input(X)
        filters = self.filters_[: self.n_components_]
        sources = np.empty((len(trials), len(filters), trials.shape[2]), data.dtype)
        for trial, out in zip(trials, sources, strict=True):
            out[:] = filters @ (trial - trial.mean(axis=1, keepdims=True, dtype=float))
        return sources[0] if data.ndim == 2 else sources

    def _keep(self, whitening: Whitening, unmixing: Array, n_components: int) -> None:
        """Store the components whose filters, on the whitened channels, are rows of unmixing."""
        unmixing = unmixing / np.linalg.norm(unmixing, axis=1, keepdims=True)
        patterns = np.linalg.inv(unmixing).T @ whitening.backward
        scaled = patterns * whitening.scale
        # A sign that depends on neither LAPACK nor units. The tilt settles exact ties.
        peaks = (np.abs(scaled) * np.linspace(1, 0.999, scaled.shape[1])).argmax(axis=1)
        signs = np.sign(scaled[np.arange(len(scaled)), peaks])[:, None]
        self.filters_, self.patterns_ = signs * unmixing @ whitening.forward, signs * patterns
        self.flat_, self.rank_ = whitening.flat, whitening.rank
        self.n_components_ = min(n_components, whitening.rank)

    def _transform(self, trials: Array) -> Array:
        filters = self.filters_[: self.n_components_]
        patterns = self.patterns_[: self.n_components_]
        out = np.empty(trials.shape, trials.dtype)

        def project(chunk: slice) -> None:
            offsets = trials[chunk].mean(axis=2, keepdims=True, dtype=float)
            np.add(patterns.T @ (filters @ (trials[chunk] - offsets)), offsets, out=out[chunk])
            out[chunk, self.flat_] = trials[chunk, self.flat_]

        each_chunk(project, len(trials), trials[0].size)
        return out
