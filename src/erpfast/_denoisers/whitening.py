"""Whitening that takes rank-deficient data, flat channels and mixed units as ordinary."""

import numpy as np

from .._core.types import Array

# Saving as float32 fills a null direction with rounding noise of about a tenth of this.
_PRECISION = 1e-6


class Whitening:
    """The directions in which the channels truly vary, each brought to unit variance.

    ``covariance`` is that of the centred trials. ``magnitude`` is each channel's root mean
    square before centring, which sets the size of its rounding noise.
    """

    def __init__(self, covariance: Array, magnitude: Array) -> None:
        deviation = np.sqrt(np.maximum(np.diag(covariance), 0))
        self.flat = deviation <= _PRECISION * magnitude
        self.scale = np.divide(1, deviation, where=~self.flat, out=np.zeros_like(deviation))
        values, vectors = np.linalg.eigh(covariance * self.scale * self.scale[:, None])
        noise = np.square(_PRECISION * magnitude * self.scale) @ np.square(vectors)
        kept = np.flatnonzero(values > np.maximum(noise, _PRECISION**2))[::-1]
        roots, vectors = np.sqrt(values[kept, None]), vectors.T[kept]
        self.rank = len(kept)
        self.forward = vectors * self.scale / roots  # (rank, channels)
        self.backward = vectors * (deviation * ~self.flat) * roots  # its patterns, in rows

    def whiten(self, covariances: Array) -> Array:
        return self.forward @ covariances @ self.forward.T


def inverse_root(covariance: Array) -> Array:
    """The symmetric inverse square root. A few trials may not span every direction."""
    values, vectors = np.linalg.eigh(covariance)
    floor = 1e-12 * values.max(initial=0) or 1
    return vectors / np.sqrt(np.maximum(values, floor)) @ vectors.T
