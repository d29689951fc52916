"""Simulations with a known truth: where do robust averages lose, and where are they biased?"""

import argparse
import warnings

import mne
import numpy as np
from scipy import signal, stats
from tables import print_table

import erpfast
from erpfast import simulate
from erpfast._averages import AVERAGES
from erpfast._denoisers import DENOISERS


def steady_noise():
    """The adaptive mean's gain where the plain mean is the best there is, and under mains hum."""

    def noise(kind, shape, seed):
        if kind == "random walk":
            return noise("white", shape, seed).cumsum(axis=2)
        if kind == "one strong rhythm":
            band = signal.butter(2, (9, 11), "bandpass", fs=200, output="sos")
            long = noise("white", (*shape[:2], 3 * shape[2]), seed)
            return (100 * signal.sosfilt(band, long) + long)[..., -shape[2] :]
        if "hum" not in kind:
            return simulate.noise(shape, 200, kind, random_state=seed)
        phases = np.random.default_rng(seed).random((shape[0], 1, 1))
        hum = np.sin(2 * np.pi * (50.2 * np.arange(200) / 200 + phases))
        return noise("pink", shape, seed + 1000) + (10 if "strong" in kind else 1) * hum

    def gain(kind, n_trials, n_channels):
        seeds, shape = range(max(20, 400 // n_channels)), (n_trials, n_channels, 200)
        noises = [noise(kind, shape, seed) for seed in seeds]
        plain, adaptive = ([erpfast.average(x, m) for x in noises] for m in ("mean", "adaptive"))
        return np.sum(np.square(plain)) / np.sum(np.square(adaptive))

    sizes = [(30, 1), (30, 16), (30, 64), (10, 16), (3, 16)]
    kinds = ("white", "pink", "pink and hum", "pink and strong hum")
    kinds += ("one strong rhythm", "random walk")
    rows = ([kind, *(gain(kind, *size) for size in sizes)] for kind in kinds)
    print_table(["Noise", *(f"{n} trials × {c} ch" for n, c in sizes)], rows)


def skew_and_blinks():
    """The share kept of the mean response, and of the mean of blinks locked to the stimulus."""
    methods, rng = ("median", "trimmed", "tl", "weighted", "adaptive"), np.random.default_rng(0)

    def kept(snr, weights_for, blinks):
        shares = []
        for seed in range(30):
            data = simulate.recording(snr=snr, artifacts=0, random_state=seed)
            eyes = np.exp(-np.arange(16) / 4)[:, None] * simulate.peaks(
                data.times, 0.3, 0.06, 150e-6
            )
            wave, weights = eyes if blinks else data.truth, weights_for()[:, None, None]
            noise, mean = data.trials - data.truth, weights.mean() * wave
            pairs = [
                erpfast.average(weights * wave + noise, m)
                + erpfast.average(weights * wave - noise, m)
                for m in methods
            ]
            shares.append([np.sum(pair * mean) / np.sum(2 * mean**2) for pair in pairs])
        return np.mean(shares, axis=0)

    def rows():
        for snr in (-10, 0, 10):
            yield [
                f"log-normal amplitudes (σ = 0.75), {snr} dB",
                *kept(snr, lambda: rng.lognormal(-0.28, 0.75, 60), False),
            ]
        for share in (0.1, 0.3, 0.5, 0.8):
            yield [
                f"a blink in {share:.0%} of trials",
                *kept(-5, lambda s=share: np.arange(60) < 60 * s, True),
            ]

    print_table(["Trials", *methods], rows())


def unequal_counts(n_studies=200, n_people=20):
    """False group effects between 120 and 15 trials, each with one chance in five of a blink."""
    times, is_rare = np.arange(-20, 60) / 100, np.arange(135) >= 120
    window = (times >= 0.3) & (times <= 0.5)
    response, blink = simulate.peaks(times, 0.35, 0.07, 10), simulate.peaks(times, 0.4, 0.08, 1)

    def person(method, rng):
        sizes = (rng.random((135, 1, 1)) < 0.2) * rng.uniform(100, 200, (135, 1, 1))
        trials = response + sizes * blink + 10 * simulate.noise((135, 1, 80), 100, random_state=rng)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            waves = erpfast.average(trials, method, by=is_rare)
        is_warned = any("counts are unequal" in str(warning.message) for warning in caught)
        return (waves[True] - waves[False])[0, window].mean(), is_warned

    def row(method):
        rng = np.random.default_rng(0)
        effects, warned = np.transpose([person(method, rng) for _ in range(n_studies * n_people)])
        p = stats.ttest_1samp(effects.reshape(n_studies, n_people), 0, axis=1).pvalue
        return [
            method,
            effects.mean(),
            effects.std(),
            *(f"{x.mean():.0%}" for x in (p < 0.05, warned)),
        ]

    header = [
        "Method",
        "Bias, µV",
        "SD, µV",
        f"Studies of {n_people} with p < 0.05",
        "People warned",
    ]
    print_table(header, map(row, AVERAGES))


def one_gross_trial(n_people=10):
    """The amplitude that a denoiser keeps after `tl`, when one trial of 60 holds 5 mV of noise."""

    def kept(denoiser, size, seed):
        data = simulate.recording(n_channels=8, artifacts=0, random_state=seed)
        trials, truth = data.trials.copy(), data.truth - data.truth.mean(axis=1, keepdims=True)
        trials[7] += size * simulate.noise(truth.shape, data.sfreq, random_state=seed + n_people)
        return np.sum(erpfast.average(trials, denoiser=denoiser) * truth) / np.sum(truth**2)

    rows = (
        [name, *(np.mean([kept(name, size, s) for s in range(n_people)]) for size in (0, 5e-3))]
        for name in DENOISERS
    )
    print_table(["Denoiser", "Clean", "With the gross trial"], rows)


def compare_intervals():
    """How often compare's 95% interval holds the true gain: 20 simulated people of 80 trials."""

    data = simulate.recording(n_trials=6000, n_channels=4)
    pool, truth = data.trials[..., ::3], data.truth[..., ::3]
    tables = [erpfast.compare(x, n_trials=20) for x in np.split(pool[:1600], 20)]

    def error(row):
        estimates = (
            erpfast.average(x, row.method, denoiser=row.denoiser) for x in np.split(pool, 300)
        )
        return np.mean([(estimate - truth) ** 2 for estimate in estimates])

    errors = np.array([error(row) for row in tables[0].itertuples()])
    gains = errors[0] / errors
    inside = np.mean([(t.gain_low <= gains) & (gains <= t.gain_high) for t in tables], axis=0)[1:]
    print_table(
        ["Over all methods", "Lowest", "Highest"], [[inside.mean(), inside.min(), inside.max()]]
    )


def main():
    functions = steady_noise, skew_and_blinks, unequal_counts, one_gross_trial, compare_intervals
    parts = {function.__name__: function for function in functions}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=parts)
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore", RuntimeWarning)
    for name in parser.parse_args().only or parts:
        print(parts[name].__doc__, end="\n\n")
        parts[name]()


if __name__ == "__main__":
    main()
