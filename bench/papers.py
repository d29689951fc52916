"""Rerun the five papers' experiments. Those on real data need a folder of recordings."""

import argparse
from functools import partial

import numpy as np
import recordings
from tables import print_table

import erpfast
from erpfast import metrics, simulate


def easa_latencies():
    """Kamel et al.: three peaks under AR noise; a peak fails if it is over 10 ms off."""
    times, peaks = np.arange(400) / 1000, np.array([100, 200, 300])
    truth = simulate.peaks(times, peaks / 1000, [0.015, 0.016, 0.017], 1)[0]
    estimators = {"EASA of 15": (15, "easa"), "mean of 15": (15, None), "mean of 100": (100, None)}

    def cell(n, denoiser, snr):
        noise = simulate.noise((n, 200, 400), 1000, "ar")  # a channel for each of 200 runs
        trials = truth + noise * np.sqrt(np.mean(truth**2) / 10 ** (snr / 10))
        waves = erpfast.average(trials, "mean", denoiser=denoiser)
        errors = np.abs([waves[:, p - 40 : p + 41].argmax(axis=1) - 40 for p in peaks])
        return f"{errors.mean():.2f} ms / {np.mean(errors > 10):.1%}"

    rows = ([name, *(cell(*setup, snr) for snr in (-5, -10))] for name, setup in estimators.items())
    print_table(["Latency error / failures", "−5 dB", "−10 dB"], rows)


def wasde_single_trials():
    """Benchabane et al.: jittered peaks at −4.2 dB. Then with amplitudes that vary too."""
    times, rng = np.arange(512) / 512, np.random.default_rng(0)
    shape = {
        "latencies": [0.12, 0.18, 0.45],
        "widths": [0.015, 0.02, 0.07],
        "amplitudes": [1, -1.2, 1.2],
    }
    truth = simulate.peaks(times, **shape, n_trials=1200, jitter=5**0.5 / 512).reshape(60, 20, 512)
    gains = 1 + 0.3 * rng.standard_normal((60, 20, 1))
    varied = gains * simulate.peaks(times, **shape, n_trials=1200, jitter=0.01).reshape(60, 20, 512)
    filters = {
        "nothing": lambda x: x,
        "WaSDe, column": erpfast.WaSDe().fit_transform,
        "WaSDe, coefficient": erpfast.WaSDe(rule="coefficient").fit_transform,
        "EASA": erpfast.EASA().fit_transform,
        "the mean for every trial": lambda x: np.broadcast_to(x.mean(axis=0), x.shape),
    }

    def features(x):  # the P3's mean amplitude and the N1's latency, about each run's own mean
        both = x[..., 205:256].mean(axis=2), x[..., 72:113].argmin(axis=2)
        return [(feature - feature.mean(axis=0)).ravel() for feature in both]

    def rows():
        for kind in ("white", "pink"):
            noise = simulate.noise(truth.shape, 512, kind) * np.sqrt(np.mean(truth**2) * 10**0.42)
            for name, function in filters.items():
                out, pairs = (
                    function(truth + noise),
                    zip(features(function(varied + noise)), features(varied), strict=True),
                )
                r = [np.corrcoef(a, b)[0, 1] if a.std() > 1e-9 else 0.0 for a, b in pairs]
                errors = (f(out, truth).mean() for f in (metrics.snr, metrics.mse, metrics.prd))
                yield [kind, name, *errors, *r]

    print_table(["Noise", "Filter", "SNR, dB", "MSE", "PRD", "Amplitude r", "Latency r"], rows())


def sobi_gain():
    """Lemm et al.: the best source's SNR over that at λ = 0, as the response grows."""
    mixing = np.array([[0.5, 1, 1, -0.1], [1, 0.1, 1, 1], [0.5, 1, 1, 1]])
    mixing /= np.linalg.norm(mixing, axis=0)
    response, path = (
        simulate.peaks(np.arange(125) / 250, 0.2, 0.025, 1, n_trials=100),
        np.arange(20) / 20,
    )

    def run(sigma, lags, seed):
        rng = np.random.default_rng(seed)
        noises = [
            simulate.noise((100, 125), 250, k, random_state=rng) for k in ("alpha", "white", "pink")
        ]
        x = mixing @ np.stack([sigma * response / response.std(), *noises], axis=1)
        snr = [erpfast.RegularizedSOBI(regularization=r, lags=lags).fit(x).snr_[0] for r in path]
        return np.divide(snr, snr[0])

    def rows():
        for sigma, lags in [*((s, 5) for s in (0.01, 0.1, 0.3, 0.8, 2, 10)), (0.8, 12)]:
            gains = np.array([run(sigma, lags, seed) for seed in range(20)])
            low, middle, high = np.percentile(gains.max(axis=1), [0, 50, 100])
            best = np.median(path[gains.argmax(axis=1)])
            yield [f"{sigma:g}", lags, f"{middle:.2f} ({low:.2f} to {high:.2f})", best]

    print_table(["σ", "Lags", "Gain: median (range) of 20 runs", "Best λ"], rows())


def wavelet_shares(loaded):
    """Benchabane et al.: the share of details kept, from 60 trials."""
    names = ("haar", "coif3", "bior3.15")
    rows = (
        [name, *(f"{erpfast.WaSDe(wavelet=w).fit(x[:60]).share_kept_.mean():.1%}" for w in names)]
        for name, x, _ in loaded
    )
    print_table(["Recording", *names], rows)


def trimmed_protocols(loaded):
    """Leonowicz et al.: SNR in dB over the plain mean's, with settings tuned on other trials."""
    tuned = ("trimmed", "winsorized", "tl", "tanh")

    def cases(with_alpha):
        for _, x, times in loaded:
            rng, sfreq = np.random.default_rng(0), 1 / (times[1] - times[0])
            channel = metrics.baseline_snr(erpfast.tl_mean(x), times).argmax()
            x = rng.permutation(x[np.abs(x[:, channel]).max(axis=1) <= 50e-6][:, [channel]])
            if len(x) < 62:
                continue
            if with_alpha:
                alpha = simulate.noise(x[::5].shape, sfreq, "alpha")
                x[::5] += 30e-6 * alpha / np.abs(alpha).max(axis=2, keepdims=True)
            yield x[::2], x[1::2], times, rng

    def advantage(train, test, times, rng, n):
        def draws(pool, count):  # side by side as channels
            return np.concatenate(
                [pool[rng.choice(len(pool), n, False)] for _ in range(count)], axis=1
            )

        tune = partial(erpfast.tune, draws(train, 10), objective="snr", times=times)
        methods = [np.median, *(tune(name) for name in tuned), erpfast.tl_mean]
        unseen = draws(test, 100)
        plain = metrics.baseline_snr(unseen.mean(axis=0), times).mean()
        return [metrics.baseline_snr(f(unseen, axis=0), times).mean() - plain for f in methods]

    def rows():
        for with_alpha in (False, True):
            for n in (7, 15, 31):
                gains = np.array([advantage(*case, n) for case in cases(with_alpha)])
                cells = (f"{g.mean():+.2f} ({g.min():+.1f} to {g.max():+.1f})" for g in gains.T)
                yield ["alpha added" if with_alpha else "clean", n, len(gains), *cells]

    print_table(
        ["Data", "Trials", "Recordings", "median", *(f"tuned {t}" for t in tuned), "tl, untuned"],
        rows(),
    )


def orderings(loaded):
    """Ivannikov et al.: convergence and ± noise over the plain mean's, from 60 trials."""
    total = partial(erpfast.weighted_mean, variance="total")
    setups = [("mean", None), (total, None), ("mean", erpfast.ERPSUB(n_components=3))]

    def row(name, x):
        msd = [metrics.convergence(x, m, denoiser=d)[9:].mean() for m, d in setups]
        noise = [metrics.plus_minus_noise(x, m, denoiser=d).mean() for m, d in setups]
        return [name, x.shape[1], *np.divide(msd[1:], msd[0]), *np.divide(noise[1:], noise[0])]

    header = ["Recording", "Channels", "MSD: weighted", "MSD: ERPSUB", "±: weighted", "±: ERPSUB"]
    print_table(header, (row(name, x[:60]) for name, x, _ in loaded))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    recordings.add_arguments(parser, nargs="?")
    arguments = parser.parse_args()
    experiments = dict.fromkeys((easa_latencies, wasde_single_trials, sobi_gain), ())
    if arguments.folder:
        loaded = list(recordings.load(arguments.folder, arguments.condition))
        experiments |= dict.fromkeys((wavelet_shares, trimmed_protocols, orderings), (loaded,))
    for experiment, inputs in experiments.items():
        print(experiment.__doc__, end="\n\n")
        experiment(*inputs)


if __name__ == "__main__":
    main()
