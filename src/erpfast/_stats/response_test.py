"""Does a finished average hold any wave that its noise does not explain?"""

import numpy as np

from .._core.types import Array
from .resampling import SamplingDistribution

NO_RESPONSE = "no detectable response"
_ALPHA = 0.05
_SIZES = (1, 4, 8, 16, 32)  # the first so many cosines are tested, to suit slow waves and fast ones
_LOADING = 1e-3  # on the correlations' diagonal, since a denoiser may leave noise of low rank


def is_undetectable(wave: Array, distribution: SamplingDistribution, weights: Array) -> bool:
    """Could the wave be noise alone? Not where the noise is unknown, which has its own flag."""
    return response_p(wave, distribution, weights) > _ALPHA


def response_p(wave: Array, distribution: SamplingDistribution, weights: Array) -> float:
    """Hotelling's test on a window's slowest cosines, with Bonferroni's bound over their number.

    The wave is the groups' weighted sum. The result is NaN if its noise is unknown.
    """
    from scipy.special import fdtrc

    orders = np.arange(min(len(wave), max(_SIZES)))
    basis = np.cos(np.pi * np.outer(np.arange(len(wave)) + 0.5, orders) / len(wave))
    covariance, freedom = _covariance(distribution, weights, basis)
    features, errors = wave @ basis, np.sqrt(covariance.diagonal())
    if not (freedom >= 1 and np.isfinite(features).all() and np.isfinite(errors).all()):
        return np.nan
    if not errors.all():  # trials without noise
        return 0.0 if wave.any() else 1.0
    correlation = covariance / np.outer(errors, errors) + _LOADING * np.eye(len(orders))
    white = np.linalg.solve(np.linalg.cholesky(correlation), features / errors)
    # A covariance of more features than half its degrees of freedom costs more than they add.
    sizes = np.unique(np.minimum(_SIZES, min(len(orders), max(1, int(freedom / 2)))))
    rest = freedom - sizes + 1
    f_values = np.cumsum(white**2)[sizes - 1] * rest / (sizes * freedom)
    return min(1.0, len(sizes) * float(fdtrc(sizes, rest, f_values).min()))


def _covariance(
    distribution: SamplingDistribution, weights: Array, basis: Array
) -> tuple[Array, float]:
    """Of the wave's features, with Welch's degrees of freedom."""
    used = np.flatnonzero(weights)
    freedoms = distribution.degrees_of_freedom[used]
    if distribution.pseudo_trials is None:
        drawn = distribution.drawn(weights) @ basis
        drawn, freedom = drawn - drawn.mean(axis=0), float(freedoms.min())
        # A bootstrap of n trials has (n - 1) / n of the true variance, and adds its own chance.
        scale = (1 + 1 / max(freedom, 1)) / max(len(drawn) - 1, 1)
        return scale * drawn.T @ drawn, freedom * (len(drawn) - 1) / (freedom + len(drawn) - 1)
    groups = [weights[group] * (distribution.pseudo_trials[group] @ basis) for group in used]
    parts = np.array([x.T @ x / (len(x) * (len(x) - 1)) for x in groups])
    variances = parts.trace(axis1=1, axis2=2)
    shares = variances / variances.sum() if variances.any() else np.ones(len(used))
    return parts.sum(axis=0), float(1 / np.sum(shares**2 / freedoms))
