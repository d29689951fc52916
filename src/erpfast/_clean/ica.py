"""A quick FastICA. It starts from the principal components, so it needs no seed."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .. import _kernels
from .._core.types import Array

FEWEST_COMPONENTS = 8  # with fewer, the eyes' component holds much of the brain too
_MOST_COMPONENTS = 20
_SAMPLES_PER_WEIGHT = 10
_N_STEPS = 30  # the eyes' components settle long before the others, which are not used
_RANK_TOLERANCE = 1e-6  # of the largest variance. Rounding to float32 leaves less.


@dataclass(frozen=True)
class Components:
    whitener: Array  # (principal components, channels)
    white: Array  # the data through that, laid out for the kernel
    n_samples: int
    rotation: Array  # (components, principal components)

    @property
    def patterns(self) -> Array:
        """(channels, components), for sources of unit variance."""
        return self.whitener.T / np.square(self.whitener).sum(axis=1) @ self.rotation.T

    def settled(self, chosen: Array | slice = slice(None)) -> Self:
        """The chosen components, after more steps by themselves.

        Nearly Gaussian ones never settle, and through them rounding errors would move the others.
        """
        rotation = self.rotation[chosen]
        for _ in range(_N_STEPS if len(rotation) else 0):
            products, squares = _kernels.unmixing32.step_sums(self.white, rotation)
            step = products - (self.n_samples - squares)[:, None] * rotation
            left, _, right = np.linalg.svd(step, full_matrices=False)
            rotation = left @ right
        return replace(self, rotation=rotation)


def fit_ica(data: Array) -> Components | None:
    """For (channels, samples) of float32 with no offset. None if they are too few."""
    variances, directions = np.linalg.eigh((data @ data.T).astype(float) / data.shape[1])
    rank = int(np.count_nonzero(variances > _RANK_TOLERANCE * variances[-1]))
    n = min(_MOST_COMPONENTS, rank, int((data.shape[1] / _SAMPLES_PER_WEIGHT) ** 0.5))
    if n < FEWEST_COMPONENTS:
        return None
    whitener = (directions[:, ::-1][:, :n] / np.sqrt(variances[::-1][:n])).T
    white = _kernels.unmixing32.in_chunks(whitener.astype(np.float32) @ data)
    return Components(whitener, white, data.shape[1], np.eye(n)).settled()
