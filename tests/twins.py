"""Plain NumPy versions of the kernels, written from the formulas and sharing no code with them."""

import math
import warnings

import numpy as np
import pywt
from scipy.linalg import toeplitz


def trimmed_weights(n, proportion=0.2):
    cut = int(proportion * n)
    return [cut < i <= n - cut for i in range(1, n + 1)]


def winsorized_weights(n, proportion=0.2):
    cut = int(proportion * n)
    return np.bincount(np.clip(np.arange(n), cut, n - 1 - cut), minlength=n)


def median_weights(n):
    return [abs(2 * i - (n - 1)) <= 1 for i in range(n)]


def tl_weights(n, low=1, high=1):
    total = math.comb(n, low + high + 1) or 1
    return [math.comb(i - 1, low) * math.comb(n - i, high) / total for i in range(1, n + 1)]


def tanh_weights(n, k=None, s=0.0):
    return [max(0, math.tanh((k or 10 / n) * min(i, n + 1 - i)) - s) for i in range(1, n + 1)]


def rank_mean(x, weights):
    weights = np.asarray(weights, float)
    used = weights > 0
    return np.tensordot(weights[used], np.sort(x, axis=0)[used].astype(float), 1) / weights.sum()


def rank_mean_omitting(x, weights_for):
    def column(values):
        values = values[~np.isnan(values)]
        weights = weights_for(len(values)) if len(values) else []
        return rank_mean(values, weights) if np.any(weights) else np.nan

    return np.apply_along_axis(column, 0, x)


def centred(x):
    return x - x.mean(axis=-1, keepdims=True)


def weighted_mean(x, variance):
    weights = 1 / (x if variance == "total" else x - x.mean(axis=0)).var(axis=2, keepdims=True)
    return (weights * x).sum(axis=0) / weights.sum(axis=0)


def lagged_products(x, lags):
    x, n = centred(x), x.shape[2]
    products = [np.einsum("ict,idt->cd", x[..., : n - k], x[..., k:]) for k in range(lags + 1)]
    return np.array([(p + p.T) / 2 for p in products])


def condition_weights(x, y):
    weights = np.array(
        [np.sum(y == c) / centred(x[y == c]).var(0, ddof=1).mean() for c in np.unique(y)]
    )
    return weights / weights.sum()


def easa_filter(x, window, mu=1.0, rank=None, noise=None, y=None):
    """The filter for one channel's (trials, times)."""

    def autocorrelation(rows):
        n = rows.shape[1]
        return toeplitz([np.sum(rows[:, : n - k] * rows[:, k:]) / rows.size for k in range(window)])

    x, y = centred(x), np.zeros(len(x)) if y is None else y
    ry = rn = 0
    for c, weight in zip(np.unique(y), condition_weights(x, y), strict=True):
        own = x[y == c]
        ry += weight * autocorrelation(own.mean(axis=0, keepdims=True))
        if noise is None:
            rn += weight * autocorrelation(own - own.mean(axis=0)) / (len(own) - 1)
        else:
            rn += weight * autocorrelation(centred(noise)) / len(own)
    lower = np.linalg.cholesky(rn + 1e-6 * rn[0, 0] * np.eye(window))
    inverse = np.linalg.inv(lower)
    values, vectors = np.linalg.eigh(inverse @ ry @ inverse.T)
    excess = np.maximum(values - 1, 0)
    gains = np.divide(excess, excess + mu, where=excess > 0, out=np.zeros(window))
    gains[: -(rank or window)] = 0
    return lower @ vectors @ np.diag(gains) @ vectors.T @ inverse


def easa_apply(waveform, matrix):
    window, total, count = len(matrix), np.zeros(len(waveform)), np.zeros(len(waveform))
    for start in range(len(waveform) - window + 1):
        total[start : start + window] += matrix @ centred(waveform)[start : start + window]
        count[start : start + window] += 1
    return total / count + waveform.mean()


def shuffled_quantiles(matrix, n_permutations, rng, tail=0.025):
    means = [
        rng.permutation(matrix.ravel()).reshape(matrix.shape).mean(0) for _ in range(n_permutations)
    ]
    return np.quantile(means, [tail, 1 - tail])


def wasde(x, wavelet, thresholds, rule):
    """One channel's (trials, times), given its thresholds from the finest level on."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        approximation, *details = pywt.wavedec(x, wavelet, "symmetric", len(thresholds))
    shrunk = []
    for d, (low, high) in zip(details, thresholds[::-1], strict=True):
        passes = (d.mean(axis=0) < low) | (d.mean(axis=0) > high) | (rule == "coefficient")
        shrunk.append((d - np.clip(d, low, high)) * passes)
    return pywt.waverec([approximation, *shrunk], wavelet, "symmetric")[:, : x.shape[1]], shrunk
