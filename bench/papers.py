"""Rerun the five papers' experiments, and write their section of docs/benchmarks.md."""

import argparse
import inspect
import warnings
from functools import partial

import numpy as np
import pandas as pd
import recordings
from single_trials import PLANTED, find_response, plant
from tables import markdown_table, write_section

import erpfast
from erpfast import metrics, simulate


def easa_latencies():
    """EASA's peak latencies

    Unit Gaussians at 100, 200 and 300 ms, at 1 kHz, under the paper's AR(4) noise; 200 runs. The
    paper gives no widths, so SDs of 15, 16 and 17 ms were fitted to its errors for the plain
    average. A peak is the maximum within 40 ms, and fails if it is over 10 ms off.
    """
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
    published = ["**Published**, EASA of 15", "1.9 ms / 2.6%", "3.1 ms / 7.3%"]
    return markdown_table(["Latency error / failures", "−5 dB", "−10 dB"], [*rows, published])


def wasde_single_trials():
    """WaSDe's single trials

    60 trials of 512 samples, with three jittered Gaussian peaks at an SNR of −4.2 dB; 20 runs. The
    paper reports +8.2 dB. For the last two columns the trials also vary in amplitude (SD 30%) and
    latency (SD 10 ms). They give the correlation between the planted and the recovered P3 mean
    amplitude, and N1 peak latency.
    """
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

    return markdown_table(
        ["Noise", "Filter", "SNR, dB", "MSE", "PRD", "Amplitude r", "Latency r"], rows()
    )


def sobi_gain():
    """Regularised SOBI

    100 trials of a Gaussian response of size σ, mixed into three channels with alpha, white and 1/f
    noise. The gain is the best source's SNR at the best λ over that at λ = 0, on the fitted trials.
    The paper reports about 2.8 at σ = 0.8 and λ ≈ 0.8.
    """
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

    return markdown_table(["σ", "Lags", "Gain: median (range) of 20 runs", "Best λ"], rows())


def wavelet_shares(loaded):
    """WaSDe's wavelets

    The share of details kept, from 60 trials.
    """
    names = ("haar", "coif3", "bior3.15")
    rows = (
        [name, *(f"{erpfast.WaSDe(wavelet=w).fit(x[:60]).share_kept_.mean():.1%}" for w in names)]
        for name, x, _ in loaded
    )
    return markdown_table(["Recording", *names], rows)


def trimmed_protocols(loaded):
    """Trimmed estimators

    On each recording's best channel, epochs beyond ±50 µV are dropped, and so is a recording with
    under 62 left. In the second protocol, alpha noise that peaks at 30 µV is added to a fifth of
    the epochs. Settings are tuned for SNR on half of the epochs, and judged on 100 draws from the
    other half. Each cell is the SNR over the plain mean's, in dB: the mean, and the range, over
    recordings.
    """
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

    return markdown_table(
        ["Data", "Trials", "Recordings", "median", *(f"tuned {t}" for t in tuned), "tl, untuned"],
        rows(),
    )


def orderings(loaded):
    """The weighted mean and ERPSUB

    From 60 trials, with the paper's settings (total variance, and k = 3), as ratios to the plain
    mean. MSD is the mean squared change from adding a trial, over trials 11 to 60. ± is the noise
    left when every other trial is negated.
    """
    total = partial(erpfast.weighted_mean, variance="total")
    setups = [("mean", None), (total, None), ("mean", erpfast.ERPSUB(n_components=3))]

    def row(name, x):
        msd = [metrics.convergence(x, m, denoiser=d)[9:].mean() for m, d in setups]
        noise = [metrics.plus_minus_noise(x, m, denoiser=d).mean() for m, d in setups]
        return [name, x.shape[1], *np.divide(msd[1:], msd[0]), *np.divide(noise[1:], noise[0])]

    header = ["Recording", "Channels", "MSD: weighted", "MSD: ERPSUB", "±: weighted", "±: ERPSUB"]
    return markdown_table(header, (row(name, x[:60]) for name, x, _ in loaded))


def recovery(loaded):
    """Single trials on real noise

    Each recording's own average is planted in the residuals of up to 200 of its trials, 3 times.
    {planted}
    Each cell is the correlation with the planted value: the mean, and the range, over recordings.
    Amplitude is the window's mean and latency its peak's, on the best channel, after `denoise`. The
    last row is `single_trials` with no denoiser. The correlations are of ranks, so that a few
    artifacts do not decide them.
    """

    def correlations(x, times, rng):
        response = erpfast.adaptive_mean(x)
        window, channel = find_response(response, times)
        epochs, gains, shifts = plant(x[:200], times, response, window, channel, rng)
        inside, found = (times >= window[0]) & (times <= window[1]), {}
        for name in ("nothing", "wasde", "easa", "sobi", "erpsub", "wiener"):
            trials = epochs if name == "nothing" else erpfast.denoise(epochs, name)
            waves = trials.get_data()[:, channel, inside]
            found[name] = waves.mean(axis=1), waves.argmax(axis=1)
        table = erpfast.single_trials(epochs, window, picks=channel, score="pattern")
        found["the pattern score"] = table.value, table.latency_shift
        return {
            (name, kind): pd.Series(values).corr(pd.Series(planted), method="spearman")
            for name, pair in found.items()
            for kind, values, planted in zip((0, 1), pair, (gains, shifts), strict=True)
        }

    rng = np.random.default_rng(0)
    means = pd.DataFrame(
        pd.DataFrame([correlations(x, times, rng) for _ in range(3)]).mean()
        for _, x, times in loaded
    )
    cells = {key: f"{r.mean():.2f} ({r.min():.2f} to {r.max():.2f})" for key, r in means.items()}
    rows = (
        [name, means[name, 0].count(), cells[name, 0], cells[name, 1]]
        for name, kind in cells
        if not kind
    )
    return markdown_table(["Filter", "Recordings", "Amplitude", "Latency"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    recordings.add_arguments(parser)
    arguments = parser.parse_args()
    loaded = list(recordings.load(arguments.folder, arguments.condition))
    warnings.simplefilter("ignore")
    options = "".join(f" --condition '{entry}'" for entry in arguments.condition)
    parts = [f"From `python bench/papers.py FOLDER{options}`.\n"]
    simulated = (easa_latencies, wasde_single_trials, sobi_gain)
    for experiment in (*simulated, wavelet_shares, trimmed_protocols, orderings, recovery):
        table = experiment() if experiment in simulated else experiment(loaded)
        parts.append(f"### {inspect.getdoc(experiment).format(planted=PLANTED)}\n\n{table}")
    write_section("The papers' experiments", "\n".join(parts))


if __name__ == "__main__":
    main()
