"""The best NumPy that we can write for each method, and the loops that users write."""

import numpy as np
import pywt
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, stats


def sorted_tiles(x, weights, axis=0):
    """Sort transposed tiles that fit the cache, then take a dot product."""
    n = x.shape[axis]
    rows = x.reshape(n, -1).T if axis == 0 else x.reshape(-1, n)
    weights, out = (weights / weights.sum()).astype(x.dtype), np.empty(len(rows), x.dtype)
    step = max(1, 32768 // n)
    for start in range(0, len(rows), step):
        tile = np.array(rows[start : start + step], order="C")
        tile.sort()
        out[start : start + step] = tile @ weights
    return out


def weighted_mean(x):
    weights = 1 / (x - x.mean(axis=0)).var(axis=2, keepdims=True)
    return (weights * x).sum(axis=0) / weights.sum(axis=0)


def wavelet_round_trip(x, wavelet, level):
    return pywt.waverec(pywt.wavedec(x, wavelet, level=level), wavelet)


def wasde_loop(x, wavelet, level):
    rng, out = np.random.default_rng(0), np.empty_like(x)
    for channel in range(x.shape[1]):
        approximation, *details = pywt.wavedec(x[:, channel], wavelet, level=level)
        for d in details:
            means = [rng.permutation(d.ravel()).reshape(d.shape).mean(0) for _ in range(1000)]
            low, high = np.quantile(means, [0.025, 0.975])
            d[:] = (d - d.clip(low, high)) * ((d.mean(0) < low) | (d.mean(0) > high))
        out[:, channel] = pywt.waverec([approximation, *details], wavelet)
    return out


def easa(x):
    """Every channel at once: autocorrelations by FFT, and batched LAPACK."""
    n, _, n_times = x.shape
    window = round(n_times / 10)
    mean = x.mean(axis=0)
    offset = mean.mean(axis=1, keepdims=True)
    residuals = x - mean
    residuals -= residuals.mean(axis=2, keepdims=True)
    size = fft.next_fast_len(n_times + window, real=True)
    lag = np.abs(np.subtract.outer(np.arange(window), np.arange(window)))

    def toeplitz(rows):
        spectra = fft.rfft(rows, size, workers=-1)
        power = (spectra.real**2 + spectra.imag**2).mean(axis=0)
        return fft.irfft(power, size)[:, lag] / n_times

    noise = toeplitz(residuals) / (n - 1)
    lower = np.linalg.cholesky(noise + 1e-6 * noise[:, :1, :1] * np.eye(window))
    inverse = np.linalg.inv(lower)
    whitened = inverse @ toeplitz((mean - offset)[None]) @ inverse.swapaxes(1, 2)
    values, vectors = np.linalg.eigh(whitened)
    excess = np.maximum(values - 1, 0)[:, None]
    filters = lower @ (vectors * (excess / (excess + 1))) @ vectors.swapaxes(1, 2) @ inverse
    pieces = filters @ sliding_window_view(mean - offset, n_times - window + 1, axis=1)
    total, count = np.zeros_like(mean), np.zeros(n_times)
    for i in range(window):
        total[:, i : i + pieces.shape[2]] += pieces[:, i]
        count[i : i + pieces.shape[2]] += 1
    return total / count + offset


def bootstrap_loop(region, window, baseline, n_boot=1000):
    """The SME of a trimmed mean's amplitude, on only the samples that it needs."""
    rng, scores = np.random.default_rng(0), []
    needed = np.concatenate([region[..., baseline], region[..., window]], axis=2)
    n_baseline = baseline.stop - baseline.start
    for _ in range(n_boot):
        wave = stats.trim_mean(needed[rng.integers(len(needed), size=len(needed))], 0.2).mean(0)
        scores.append(wave[n_baseline:].mean() - wave[:n_baseline].mean())
    return np.std(scores, ddof=1)


def ica_step(white, rotation):
    bent = np.tanh(rotation @ white)
    return bent @ white.T, np.einsum("ij,ij->i", bent, bent)
