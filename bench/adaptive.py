"""Where the adaptive mean could lose to the plain mean, and what it costs in time."""

import argparse
import timeit

import numpy as np
from scipy import stats
from tables import markdown_table, processor, write_section

import erpfast
from erpfast import simulate

SFREQ, N_TIMES = 250, 200
SIZES = [(10, 1), (10, 16), (30, 1), (30, 16), (100, 16)]  # trials and channels
TIMES = np.arange(N_TIMES) / SFREQ
WINDOW = (TIMES >= 0.3) & (TIMES <= 0.5)


def rhythm(frequency, shape, rng):
    """With Gaussian amplitudes, and the same on all channels."""
    phases = 2 * np.pi * frequency * TIMES
    return rng.standard_normal((shape[0], 1, 2)) @ [np.cos(phases), np.sin(phases)]


def hum(shape, rng):
    return np.sin(2 * np.pi * (50 * TIMES + rng.random((shape[0], 1, 1))))


def pink(shape, rng):
    return simulate.noise(shape, SFREQ, random_state=rng)


def with_blinks(shape, rng):
    sizes = (rng.random((shape[0], 1, 1)) < 0.2) * rng.uniform(10, 20, (shape[0], 1, 1))
    return pink(shape, rng) + sizes * simulate.peaks(TIMES, 0.4, 0.06, 1)


def with_skewed_response(shape, rng):
    sizes = rng.lognormal(-0.28, 0.75, (shape[0], 1, 1))
    return pink(shape, rng) + sizes * simulate.peaks(TIMES, 0.4, 0.06, 8)


GAUSSIAN = {
    "white": lambda shape, rng: rng.standard_normal(shape),
    "pink": pink,
    "a random walk": lambda shape, rng: rng.standard_normal(shape).cumsum(axis=2),
    "a rhythm of 10 Hz": lambda shape, rng: pink(shape, rng) + 3 * rhythm(10, shape, rng),
    "a rhythm of 40 Hz": lambda shape, rng: pink(shape, rng) + 3 * rhythm(40, shape, rng),
    "hum": lambda shape, rng: pink(shape, rng) + 3 * hum(shape, rng),
}


def gaussian_gains(method, repeats):
    def gain(make, n_trials, n_channels, n_conditions=1):
        rng, errors = np.random.default_rng(0), np.zeros(2)
        labels = np.arange(n_trials) % n_conditions
        for _ in range(repeats // (4 if n_channels > 1 else 1)):
            trials = make((n_trials, n_channels, N_TIMES), rng)
            for label, wave in erpfast.average(trials, method, by=labels).items():
                errors += np.sum(trials[labels == label].mean(axis=0) ** 2), np.sum(wave**2)
        return errors[0] / errors[1]

    header = ["Noise", *(f"{n} × {c}" for n, c in SIZES), "3 conditions of 10 × 1"]
    rows = (
        [name, *(gain(make, *size) for size in SIZES), gain(make, 30, 1, 3)]
        for name, make in GAUSSIAN.items()
    )
    return markdown_table(header, rows)


def shares_kept(method, repeats):
    def kept(snr, draw_sizes, *, is_blink):
        rng, shares = np.random.default_rng(0), []
        for seed in range(repeats // 20):
            data = simulate.recording(snr=snr, artifacts=0, random_state=seed)
            eyes = np.exp(-np.arange(16) / 4)[:, None] * simulate.peaks(
                data.times, 0.3, 0.06, 15e-5
            )
            signal = draw_sizes(rng)[:, None, None] * (eyes if is_blink else data.truth)
            noise, mean = data.trials - data.truth, signal.mean(axis=0)
            pair = erpfast.average(signal + noise, method) + erpfast.average(signal - noise, method)
            shares.append(np.sum(pair * mean) / np.sum(2 * mean**2))
        return np.mean(shares)

    def skewed(rng):
        return rng.lognormal(-0.28, 0.75, 60)

    rows = [
        [f"Log-normal amplitudes (σ = 0.75) at {snr} dB", kept(snr, skewed, is_blink=False)]
        for snr in (-10, 0, 10)
    ]
    for share in (0.1, 0.3, 0.5, 0.8):
        is_hit = np.arange(60) < 60 * share
        let_through = kept(-5, lambda _, sizes=is_hit: sizes, is_blink=True)
        rows.append([f"A blink in {share:.0%} of trials", let_through])
    return markdown_table(["60 trials of 16 channels", "Share kept"], rows)


def calibration(method, repeats):
    """The difference between two conditions that are alike, and a test of it across people."""

    def row(name, make, counts):
        rng, labels, results = np.random.default_rng(0), np.repeat([0, 1], counts), []
        for _ in range(repeats):
            trials = make((len(labels), 4, N_TIMES), rng)
            scores = erpfast.pseudo_trials(trials, method, by=labels)[:, 0, WINDOW].mean(axis=1)
            test = stats.ttest_ind(scores[labels == 0], scores[labels == 1], equal_var=False)
            difference = scores[labels == 0].mean() - scores[labels == 1].mean()
            results.append([difference, difference / test.statistic, test.pvalue])
        differences, errors, p = np.transpose(results)
        ratio = np.sqrt(np.mean(errors**2)) / differences.std()
        bias = differences.mean() / differences.std()
        return [name, "{} and {}".format(*counts), ratio, f"{100 * np.mean(p > 0.05):.1f}", bias]

    kinds = {name: GAUSSIAN[name] for name in ("pink", "a random walk", "hum")}
    kinds |= {"blinks in a fifth": with_blinks, "a skewed response": with_skewed_response}
    rows = (row(*kind, counts) for kind in kinds.items() for counts in [(30, 30), (15, 60)])
    return markdown_table(["Noise", "Trials", "Error / SD", "Covered, %", "Bias / SD"], rows)


def speed(method, repeats):
    """Each time is the least of a few runs."""

    def row(shape, dtype):
        trials = simulate.noise(shape, 500).astype(dtype)
        jobs = (
            lambda: trials.mean(axis=0),
            lambda: erpfast.average(trials, method),
            lambda: erpfast.pseudo_trials(trials, method, picks=[0]),
            lambda: erpfast.pseudo_trials(trials, method),
        )
        plain, *others = (min(timeit.repeat(job, number=1, repeat=repeats // 100)) for job in jobs)
        return [f"{shape}, {dtype}", *(f"{seconds / plain:.0f}" for seconds in others)]

    header = ["Trials", "The average", "With one channel's errors", "With all errors"]
    cases = [((100, 64, 500), "float64"), ((100, 64, 500), "float32"), ((400, 32, 250), "float64")]
    return markdown_table(header, (row(*case) for case in cases))


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    write_section("The adaptive mean", speed("adaptive", 1000) + processor())


if __name__ == "__main__":
    main()
