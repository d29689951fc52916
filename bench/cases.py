"""What is timed. A case maps names to functions: ours is "erpfast", and the rest are peers.

A peer that is too slow to run whole does a known share of the work, and gives that share.
"""

from functools import partial

import bottleneck
import numpy as np
import peers
import pywt
from scipy import signal, stats

import erpfast
from erpfast import _kernels
from erpfast._averages import rank_weights
from erpfast._clean import filtering, resampling
from erpfast._core.threads import single_threaded_blas
from erpfast._denoisers import sobi
from erpfast._denoisers.wavelets import find_filters, level_lengths

AVERAGES = {
    "trim_mean": lambda n: rank_weights.trimmed(n, 0.2, 0.2),
    "winsorized_mean": lambda n: rank_weights.winsorized(n, 0.2, 0.2),
    "median": rank_weights.middle,
    "tl_mean": lambda n: rank_weights.tl(n, 1, 1),
    "tanh_mean": lambda n: rank_weights.tanh(n, None, 0),
}
USUAL_SHAPES = [(31, 64, 500), (100, 64, 500), (350, 64, 500), (2000, 8, 500)]
OTHER_SHAPES = [
    ((5, 64, 500), 0),
    ((10_000, 4, 100), 0),
    ((10_000, 10), 0),
    ((32_000, 5), -1),
    ((64, 500, 100), -1),
    ((200, 10_000), -1),
    ((100_000,), 0),
    ((1_000_000,), 0),
]


def gaussian(shape, dtype="float64"):
    return np.random.default_rng(0).standard_normal(shape).astype(dtype)


def eeg(shape):
    """A simulated recording, stretched to the number of samples by starting it again."""
    n_trials, n_channels, n_times = shape
    parts = [
        erpfast.simulate.recording(n_trials=n_trials, n_channels=n_channels, random_state=seed)
        for seed in range(n_times // 250 + 1)
    ]
    return np.concatenate([part.trials for part in parts], axis=2)[..., :n_times].copy()


def ranked(name, shape, axis=0, dtype="float64"):
    x = gaussian(shape, dtype)
    contenders = {
        "erpfast": partial(getattr(erpfast, name), x, axis=axis),
        "scipy trim_mean": partial(stats.trim_mean, x, 0.2, axis),
        "numpy tiles": partial(peers.sorted_tiles, x, AVERAGES[name](shape[axis]), axis),
        "np.mean": partial(np.mean, x, axis),
    }
    if name == "median":
        contenders["np.median"] = partial(np.median, x, axis)
        contenders["bottleneck"] = partial(bottleneck.median, x, axis)
    return contenders


def single_precision(name, shape):
    average = getattr(erpfast, name)
    return {
        "erpfast": partial(average, gaussian(shape, "float32")),
        "erpfast float64": partial(average, gaussian(shape)),
    }


def omitting(name, shape):
    x = gaussian(shape)
    x[np.random.default_rng(1).random(shape) < 0.01] = np.nan
    return {
        "erpfast": partial(getattr(erpfast, name), x, nan_policy="omit"),
        "scipy omit": (partial(stats.trim_mean, x[:, :4], 0.2, nan_policy="omit"), 4 / shape[1]),
        "bottleneck nanmedian": partial(bottleneck.nanmedian, x, 0),
    }


def weighted(shape):
    x = gaussian(shape)
    return {
        "erpfast": partial(erpfast.weighted_mean, x),
        "numpy": partial(peers.weighted_mean, x),
        "np.mean": partial(x.mean, 0),
    }


def adaptive(shape):
    x = eeg(shape)
    return {"erpfast": partial(erpfast.adaptive_mean, x), "np.mean": partial(x.mean, 0)}


def wiener(shape):
    x = eeg(shape)
    return {
        "erpfast": partial(erpfast.average, x, denoiser="wiener"),
        "adaptive_mean": partial(erpfast.adaptive_mean, x),
    }


def round_trip(x):
    wavelet = pywt.Wavelet(filter_bank=find_filters("bior3.15").tolist())
    return {"pywt round trip": partial(peers.wavelet_round_trip, x, wavelet, 5)}


def wavelet_transform(shape):
    x, filters, lengths = eeg(shape), find_filters("bior3.15"), level_lengths(shape[2], 32, 5)
    keep_all = np.zeros((shape[1], 5, 2)), np.ones((shape[1], lengths[1:].sum()), bool)
    ours = partial(_kernels.wavelets.shrink, x, filters, lengths, *keep_all)
    return {"erpfast": ours, **round_trip(x)}


def denoise_by_wasde(shape):
    x = eeg(shape)
    return {"erpfast": partial(erpfast.denoise, x, "wasde"), **round_trip(x)}


def wasde(n_permutations, shape):
    x, model = eeg(shape), erpfast.WaSDe(n_permutations=n_permutations)
    wavelet = pywt.Wavelet(filter_bank=find_filters("bior3.15").tolist())
    if n_permutations is None:
        peer = round_trip(x)
    else:
        peer = {"numpy loop": (partial(peers.wasde_loop, x[:, :2], wavelet, 5), 2 / shape[1])}
    return {"erpfast": lambda: model.fit(x).transform(x), **peer}


def easa(shape):
    x = eeg(shape)
    ours = partial(erpfast.average, x, "mean", denoiser="easa")
    np.testing.assert_allclose(peers.easa(x), ours(), atol=1e-8 * np.abs(x).max())
    return {"erpfast": ours, "numpy": partial(peers.easa, x)}


def erpsub(n_components, shape):
    x = eeg(shape)
    contenders = {"erpfast": partial(erpfast.ERPSUB(n_components=n_components).fit, x)}
    if n_components is None:
        return contenders | {"erpfast k fixed": partial(erpfast.ERPSUB(n_components=3).fit, x)}
    import mne
    from meegkit.dss import dss1

    epochs = mne.EpochsArray(x, mne.create_info(shape[1], 250, "eeg"))
    xdawn = mne.preprocessing.Xdawn(n_components, correct_overlap=False)
    return contenders | {
        "meegkit dss1": partial(dss1, x.transpose(2, 1, 0)),
        "mne Xdawn": partial(xdawn.fit, epochs),
    }


def sobi_path(x):
    covariances = sobi.Moments(x, np.zeros(len(x), np.intp), None, 20).covariances(slice(None))
    sobi.separate(covariances, sobi.PATH, 1e-4)
    return covariances


def sobi_every_lambda(shape):
    from pyriemann.geometry.ajd import rjd

    x = eeg(shape)
    mean, residual = sobi_path(x)

    def three_values():
        for share in (1 - sobi.PATH[[3, 10, 17]]) ** 2:
            mixed = mean + share * residual
            root = sobi.inverse_root(mixed[0])
            rjd(root @ mixed[1:] @ root, eps=1e-4, n_iter_max=2000)

    limited = single_threaded_blas()(sobi_path)
    return {"erpfast": partial(limited, x), "pyriemann rjd": (three_values, 3 / 21)}


def sobi_default(shape):
    x = eeg(shape)
    return {
        "erpfast": partial(erpfast.RegularizedSOBI(lags=20).fit, x),
        "erpfast every λ": partial(single_threaded_blas()(sobi_path), x),
    }


def measure(shape):
    import mne

    epochs = mne.EpochsArray(eeg(shape), mne.create_info(shape[1], 256, "eeg"), None, -0.2)
    epochs.apply_baseline()
    baseline, window = slice(0, 52), slice(128, 180)
    ours = partial(erpfast.measure, epochs, (0.3, 0.5), picks=[1, 2, 3], method="trimmed")
    loop = partial(peers.bootstrap_loop, epochs.get_data(picks=[1, 2, 3]), window, baseline)
    np.testing.assert_allclose(ours()["sme"][0], loop() * 1e6, rtol=0.1)
    return {"erpfast": ours, "scipy loop": loop}


def band_pass(shape):
    import mne

    x = gaussian(shape)
    ours = partial(filtering.band_pass, sfreq=250, band=(0.1, 30), rows=np.arange(len(x)))
    return {
        "erpfast": lambda: ours(x.copy()),  # which filters in place
        "mne filter_data": partial(mne.filter.filter_data, x, 250, 0.1, 30, verbose="error"),
    }


def resample(shape):
    x, times = gaussian(shape), np.arange(shape[2]) / 1000
    return {
        "erpfast": partial(resampling.resample_epochs, x, times, times[::4]),
        "scipy resample_poly": partial(signal.resample_poly, x, 1, 4, axis=2),
    }


def ica_step(shape):
    white, rotation = gaussian(shape, "float32"), np.eye(shape[0], dtype="float32")
    chunks = _kernels.unmixing32.in_chunks(white)
    return {
        "erpfast": partial(_kernels.unmixing32.step_sums, chunks, rotation),
        "numpy": partial(peers.ica_step, white, rotation),
    }


def regress(shape):
    x, column = eeg(shape), gaussian(shape[0])
    design = np.c_[np.ones(len(x)), column]
    return {
        "erpfast": partial(erpfast.regress, x, {"rt": column}),
        "numpy lstsq": partial(np.linalg.lstsq, design, x.reshape(len(x), -1), rcond=None),
    }


def running_average(shape):
    x, times = gaussian(shape), np.arange(shape[2]) / 10_000

    def ours():
        running = erpfast.RunningAverage(times, (0.002, 0.012), n_max=len(x))
        for block in np.split(x, 20):
            running.add(block)

    return {"erpfast": ours, "np.mean": partial(x.mean, 0)}


def factorial_permutations(shape):
    """The peer is the test of one sample, whose statistic is simpler."""
    x, test = gaussian(shape), partial(erpfast.stats.permutation_test, n_permutations=500)
    design = np.c_[np.ones(len(x)), np.arange(len(x)) % 2, gaussian(len(x))]
    return {
        "erpfast": partial(test, x, design=design, contrast=[0, 1, 0]),
        "erpfast one sample": partial(test, x),
    }


def _cases():
    for shape in USUAL_SHAPES:
        for name in AVERAGES:
            yield f"{name} {shape}", partial(ranked, name, shape)
            yield f"{name} {shape} float32", partial(single_precision, name, shape)
    for shape, axis in OTHER_SHAPES:
        for name in ("median", "tl_mean"):
            for dtype in ("float64", "float32"):
                yield (
                    f"{name} {shape} axis={axis} {dtype}",
                    partial(ranked, name, shape, axis, dtype),
                )
    for name in ("trim_mean", "tl_mean"):
        yield f"{name} (100, 64, 500) 1% NaN", partial(omitting, name, (100, 64, 500))
    for title, case, shape in [
        ("weighted_mean", weighted, (100, 64, 500)),
        ("adaptive_mean", adaptive, (100, 64, 500)),
        ("adaptive_mean and Wiener", wiener, (100, 64, 500)),
        ("trim_mean", partial(ranked, "trim_mean"), (8000, 2, 500)),
        ("median", partial(ranked, "median"), (8000, 2, 500)),
        ("Wavelet transform and back", wavelet_transform, (60, 64, 500)),
        ("denoise by WaSDe", denoise_by_wasde, (60, 64, 500)),
        ("WaSDe, 1000 permutations", partial(wasde, 1000), (60, 64, 512)),
        ("WaSDe, no sampling", partial(wasde, None), (60, 64, 512)),
        ("EASA of the average", easa, (60, 64, 512)),
        ("ERPSUB, k fixed", partial(erpsub, 3), (350, 64, 500)),
        ("ERPSUB, choosing k", partial(erpsub, None), (350, 64, 500)),
        ("SOBI, 20 lags, every λ", sobi_every_lambda, (100, 56, 200)),
        ("SOBI, 20 lags, choosing λ", sobi_default, (100, 56, 200)),
        ("measure, 1000 bootstraps", measure, (100, 64, 256)),
        ("Band-pass filter", band_pass, (64, 75_000)),
        ("Resampling", resample, (60, 64, 1000)),
        ("A step of ICA", ica_step, (32, 30_000)),
        ("regress", regress, (200, 64, 256)),
        ("RunningAverage", running_average, (1000, 1, 155)),
        ("permutation_test with a design", factorial_permutations, (30, 32, 100)),
    ]:
        yield f"{title} {shape}", partial(case, shape)


CASES = dict(_cases())
