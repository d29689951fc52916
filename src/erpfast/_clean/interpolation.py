"""Spherical splines (Perrin et al., 1989), with the constants of MNE's interpolate_bads."""

import numpy as np

from .._core.types import Array

_STIFFNESS, _N_TERMS, _RIDGE = 4, 50, 1e-5
_FEWEST_SOURCES = 6
_FARTHEST_NEIGHBOUR = np.radians(50)  # a little more than a step of the 10-20 system
_USUAL_CENTRE = np.array([0, 0, 0.04])  # metres, in head coordinates
_LEAST_DEPTH = 0.2  # of the width of a set of electrodes. A flatter one does not settle a sphere.


def directions_of(positions: Array) -> Array:
    """Unit vectors from the centre of the sphere that fits the electrodes. NaN stays NaN."""
    known = positions[np.isfinite(positions).all(axis=1)]
    centre = _USUAL_CENTRE
    if len(known) >= _FEWEST_SOURCES:
        extents = np.linalg.svd(known - known.mean(axis=0), compute_uv=False)
        if extents[-1] > _LEAST_DEPTH * extents[0]:
            design = np.c_[2 * known, np.ones(len(known))]
            centre = np.linalg.lstsq(design, np.square(known).sum(axis=1), rcond=None)[0][:3]
    with np.errstate(invalid="ignore"):
        return (positions - centre) / np.linalg.norm(positions - centre, axis=1, keepdims=True)


def can_interpolate(targets: Array, sources: Array) -> Array:
    """Which targets have a position, and sources enough, and one nearby. Both are directions."""
    if len(sources) < _FEWEST_SOURCES:
        return np.zeros(len(targets), bool)
    return (targets @ sources.T).max(axis=1) > np.cos(_FARTHEST_NEIGHBOUR)


def spline_weights(targets: Array, sources: Array) -> Array:
    """(targets, sources). Each row sums to 1, so the result follows any change of reference."""
    n_sources = len(sources)
    system = np.ones((n_sources + 1, n_sources + 1))
    system[:-1, :-1] = _spline(sources @ sources.T) + _RIDGE * np.eye(n_sources)
    system[-1, -1] = 0
    wanted = np.c_[_spline(targets @ sources.T), np.ones(len(targets))]
    return np.linalg.solve(system, wanted.T)[:-1].T


def _spline(cosines: Array) -> Array:
    n = np.arange(1.0, _N_TERMS + 1)
    factors = (2 * n + 1) / (4 * np.pi * (n * (n + 1)) ** _STIFFNESS)
    return np.polynomial.legendre.legval(cosines, np.r_[0, factors])
