"""Where the adaptive mean could lose to the plain mean, and what it costs in time."""

import argparse
import timeit

import mne
import numpy as np
from scipy import stats
from tables import markdown_table, processor, write_section

import erpfast
from erpfast import simulate

SFREQ, N_TIMES = 250, 200
SIZES = [(10, 1), (10, 16), (30, 1), (30, 16), (100, 4)]  # trials and channels
TIMES = np.arange(N_TIMES) / SFREQ
WINDOW = (TIMES >= 0.3) & (TIMES <= 0.5)


def rhythm(frequency, shape, rng):
    """With Gaussian amplitudes, and the same on all channels."""
    phases = 2 * np.pi * frequency * TIMES
    return rng.standard_normal((shape[0], 1, 2)) @ [np.cos(phases), np.sin(phases)]


def with_hum(shape, rng):
    phases = 2 * np.pi * (50 * TIMES + rng.random((shape[0], 1, 1)))
    return pink(shape, rng) + 3 * np.sqrt(2) * np.sin(phases)


def pink(shape, rng):
    return simulate.noise(shape, SFREQ, random_state=rng)


def with_blinks(shape, rng):
    sizes = (rng.random((shape[0], 1, 1)) < 0.2) * rng.uniform(10, 20, (shape[0], 1, 1))
    return pink(shape, rng) + sizes * simulate.peaks(TIMES, 0.4, 0.06, 1)


def with_skewed_response(shape, rng):
    sizes = rng.lognormal(-0.28, 0.75, (shape[0], 1, 1))
    return pink(shape, rng) + sizes * simulate.peaks(TIMES, 0.4, 0.06, 8)


STEADY = {
    "white": lambda shape, rng: rng.standard_normal(shape),
    "pink": pink,
    "a random walk": lambda shape, rng: rng.standard_normal(shape).cumsum(axis=2),
    "a rhythm of 10 Hz": lambda shape, rng: pink(shape, rng) + 3 * rhythm(10, shape, rng),
    "a rhythm of 40 Hz": lambda shape, rng: pink(shape, rng) + 3 * rhythm(40, shape, rng),
    "hum": with_hum,
}


def gaussian_gains(method, repeats):
    """A Gaussian's mean is independent of its residuals, so any step away from it adds error."""

    def gain(make, n_trials, n_channels, n_conditions=1):
        rng, plain_error, added_error = np.random.default_rng(0), 0, 0
        labels = np.arange(n_trials) % n_conditions
        for _ in range(repeats // (3 if n_channels > 1 else 1)):
            trials = make((n_trials, n_channels, N_TIMES), rng)
            for label, wave in erpfast.average(trials, method, by=labels).items():
                plain = trials[labels == label].mean(axis=0)
                plain_error += np.sum(plain**2)
                if make is with_hum:  # which is not Gaussian
                    added_error += np.sum(wave**2 - plain**2)
                else:
                    added_error += np.sum((wave - plain) ** 2)
        return plain_error / (plain_error + added_error)

    header = ["Noise", *(f"{n} × {c}" for n, c in SIZES), "3 conditions of 10 × 1"]
    rows = (
        [name, *(gain(make, *size) for size in SIZES), gain(make, 30, 1, 3)]
        for name, make in STEADY.items()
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
    info = mne.create_info(16, SFREQ, "eeg")

    def row(name, make, counts):
        rng, labels, people = np.random.default_rng(0), np.repeat([0, 1], counts), []
        for _ in range(repeats):
            epochs = mne.EpochsArray(
                1e-6 * make((len(labels), 16, N_TIMES), rng), info, verbose="error"
            )
            table = erpfast.measure(
                epochs, (0.3, 0.5), picks=[0], method=method, by=labels, contrast=(0, 1), n_boot=200
            )
            people.append(table.iloc[-1][["value", "sme", "p"]].to_numpy(float))
        values, errors, p = np.transpose(people)
        group_p = stats.ttest_1samp(rng.choice(values, (10_000, 20)), 0, axis=1).pvalue
        percentages = (f"{100 * np.mean(is_so):.1f}" for is_so in (p > 0.05, group_p < 0.05))
        ratio = np.sqrt(np.mean(errors**2)) / values.std()
        return [name, "{} and {}".format(*counts), ratio, *percentages]

    kinds = {name: STEADY[name] for name in ("pink", "a random walk", "hum")}
    kinds |= {"blinks in a fifth": with_blinks, "a skewed response": with_skewed_response}
    rows = [row(*kind, (15, 45)) for kind in kinds.items()]
    header = ["Noise", "Trials", "SME / SD", "Covered, %", "False group effects, %"]
    return markdown_table(header, rows)


def rejection_under_drift(repeats):
    """The share of the error, and of a response, that is left when a third of the trials go."""
    rng, response = np.random.default_rng(0), simulate.peaks(TIMES, 0.4, 0.15, 2)[0]
    noise = rng.standard_normal((10 * repeats, 30, N_TIMES)).cumsum(axis=2)
    limit = np.quantile(np.ptp(noise, axis=2), 2 / 3)

    def scores(trials):
        is_kept = np.ptp(trials, axis=2) <= limit
        return np.average(trials[..., WINDOW].mean(axis=2), axis=1, weights=is_kept)

    kept = np.mean(scores(noise + response) - scores(noise - response)) / 2
    error = scores(noise).std() / noise[..., WINDOW].mean(axis=(1, 2)).std()
    return error, kept / response[WINDOW].mean()


def speed():
    """Each time is the least of 15 runs."""

    def row(shape):
        trials = simulate.noise(shape, 500)
        jobs = (
            lambda: trials.mean(axis=0),
            lambda: erpfast.adaptive_mean(trials),
            lambda: erpfast.pseudo_trials(trials, picks=[0]),
            lambda: erpfast.pseudo_trials(trials),
        )
        rounds = [[min(timeit.repeat(job, number=1, repeat=3)) for job in jobs] for _ in range(5)]
        plain, *others = np.min(rounds, axis=0)
        return [str(shape), *(f"{seconds / plain:.0f}" for seconds in others)]

    header = ["Trials", "`adaptive_mean`", "With one channel's errors", "With all errors"]
    return markdown_table(header, map(row, [(100, 64, 500), (400, 64, 250)]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=600)
    parser.add_argument("--speed", action="store_true", help="time it, on an idle machine")
    arguments = parser.parse_args()
    if arguments.speed:
        text = f"`python bench/adaptive.py --speed`, on {processor()}. Time over `np.mean`'s:"
        write_section("The adaptive mean: speed", f"{text}\n\n{speed()}")
        return
    repeats = arguments.repeats
    error, kept = rejection_under_drift(repeats)
    write_section(
        "The adaptive mean",
        f"""`python bench/adaptive.py`, on simulated trials of {N_TIMES} samples.

The gain over the plain mean where no unbiased average can beat it, for trials × channels. Rhythms
and hum are three times the size of the pink noise under them, and the same on all channels.

{gaussian_gains("adaptive", repeats)}
The share that it keeps of the mean response, and of the mean blink. Nothing can tell a blink in
half of the trials from a response.

{shares_kept("adaptive", repeats)}
`measure` on the difference between two conditions that are alike, for {repeats} people. A group is
20 of them. The right values are 1, 95 and 5, and chance moves the percentages by about 1.

{calibration("adaptive", repeats)}
Under drift, rejection only seems to beat the mean. On a random walk, the limit that drops a third
of the trials leaves {error:.2f} of a mean amplitude's error, but only {kept:.2f} of a slow
response.
""",
    )


if __name__ == "__main__":
    main()
