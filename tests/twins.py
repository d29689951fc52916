"""Plain NumPy versions of the kernels, written from the formulas and sharing no code with them."""

import math

import numpy as np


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
