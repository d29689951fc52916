"""Are the errors, intervals and p-values of `measure` right, and the bands of `plot.waveforms`?

Each simulated person has two conditions drawn from one pool of trials, so that their true
difference is zero. The second has as many trials as the first or, in every other person, four
times as many. A score's truth is its mean over people, and its true error their SD.
"""

import argparse
import warnings
from dataclasses import replace
from typing import NamedTuple

import mne
import numpy as np
import recordings
from tables import markdown_table, write_section

from erpfast import simulate
from erpfast._averages import AVERAGES
from erpfast._core.conditions import Conditions
from erpfast._denoisers import DENOISERS
from erpfast._estimate.estimator import Estimator
from erpfast._estimate.regions import find_region_waves, for_single_samples
from erpfast._estimate.scoring import Question, answer_questions
from erpfast._estimate.waveforms import estimate
from erpfast._mne.from_mne import to_recording
from erpfast._mne.picks import name_region
from erpfast._stats.bands import BANDS, half_width

POOL = 6000
MOST_CHANNELS = 16
BOOTSTRAPS = 100  # their own noise averages out over people
COLUMNS = ["SME / true SD", "Covered, %", "p < 0.05, %", "With 1:4 trials, %"]
COLUMNS += ["Pointwise band, %", "Simultaneous band, %"]


class Pool(NamedTuple):
    epochs: mne.BaseEpochs
    channels: list[str]
    window: tuple[float, float]
    polarity: str


def as_epochs(trials, times):
    info = mne.create_info(trials.shape[1], 1 / (times[1] - times[0]), "eeg")
    return mne.EpochsArray(trials, info, tmin=times[0])


def simulated(share_of_blinks):
    data = simulate.recording(n_trials=POOL, n_channels=4, snr=0, artifacts=share_of_blinks)
    return [Pool(as_epochs(data.trials, data.times), ["1", "2"], (0.22, 0.6), "positive")]


def with_locked_blinks():
    """A fifth of the trials have a blink in the middle of the window, which skews the score."""
    (pool,) = simulated(0)
    rng, times = np.random.default_rng(0), pool.epochs.times
    sizes = (rng.random((POOL, 1, 1)) < 0.2) * rng.uniform(100e-6, 200e-6, (POOL, 1, 1))
    trials = pool.epochs.get_data() + sizes * simulate.peaks(times, 0.4, 0.06, 1)
    return [pool._replace(epochs=as_epochs(trials, times))]


def real(folder):
    """Each recording is scored around its clearest peak."""
    pools = []
    for _, trials, times in recordings.load(folder):
        trials = trials[:, :: -(-trials.shape[1] // MOST_CHANNELS)]
        clarity = np.median(trials, axis=0) / np.median(trials.std(axis=2), axis=0)[:, None]
        clarity[:, (times < 0.12) | (times > times[-1] - 0.12)] = 0
        channel, sample = np.unravel_index(np.abs(clarity).argmax(), clarity.shape)
        polarity = "positive" if clarity[channel, sample] > 0 else "negative"
        window = times[sample] - 0.1, times[sample] + 0.1
        pools.append(Pool(as_epochs(trials, times), [str(channel)], window, polarity))
    return pools


def people(pool, estimator, n_trials, n_people, rng):
    """Yield each person's estimate, waves and region."""
    epochs = pool.epochs.copy()
    if estimator.baseline_regression is None:
        epochs.apply_baseline()
    if estimator.denoiser is None and not estimator.average.mixes_channels:
        epochs.pick(pool.channels)
    whole = to_recording(epochs)
    region = name_region(pool.channels, whole.channels)
    for person in range(n_people):
        total = n_trials * (5 if person % 2 else 2)
        trials = whole.trials[rng.integers(len(whole.trials), size=total)]
        recording = replace(whole, trials=trials, table={}, events={})
        conditions = Conditions.of({"a": np.arange(n_trials), "b": np.arange(n_trials, total)})
        fit = estimate(
            recording,
            conditions,
            estimator,
            region.channels,
            with_deviations=estimator.has_pseudo_trials,
        )
        (waves,) = find_region_waves(
            recording, conditions, estimator, fit, [region], BOOTSTRAPS, rng
        )
        yield fit, waves, region


def check(pool, estimator, n_trials, n_people, rng):
    """The figures of COLUMNS. The bands are of the difference wave."""
    times, sfreq = pool.epochs.times, pool.epochs.info["sfreq"]
    options = {"score": "mean_amplitude", "window": pool.window, "polarity": pool.polarity}
    weights = {"first": {0: 1.0}, "difference": {0: 1.0, 1: -1.0}}
    scores, p, is_held = [], [], []
    for fit, waves, region in people(pool, estimator, n_trials, n_people, rng):
        question = Question.of(region, times, sfreq, **options, fraction=None)
        ((_, found),) = answer_questions([question], [waves], fit, weights, BOOTSTRAPS, rng)
        first = found["first"]
        scores.append([first.value, first.sme, first.ci_low, first.ci_high])
        p.append(found["difference"].p)
        wave, by_group = waves.combine(weights["difference"])
        distribution = for_single_samples(waves.distribution, estimator, fit)
        pointwise, whole = (
            np.abs(wave) <= half_width(distribution, by_group, b, rng) for b in BANDS
        )
        is_held.append([pointwise.mean(), whole.all()])
    value, sme, low, high = np.transpose(scores)
    covered = np.mean((low <= value.mean()) & (value.mean() <= high))
    false = [np.mean(np.less(p[start::2], 0.05)) for start in (0, 1)]
    return [
        np.sqrt(np.mean(sme**2)) / value.std(ddof=1),
        *100 * np.r_[covered, false, np.mean(is_held, 0)],
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", help="of real recordings, to draw trials from too")
    parser.add_argument("--method", nargs="+", choices=AVERAGES, default=["adaptive", "mean", "tl"])
    parser.add_argument("--denoiser", choices=DENOISERS)
    parser.add_argument("--baseline-regression", type=float, nargs=2, metavar="SECONDS")
    parser.add_argument("--noise", nargs="+", choices=["1/f", "blinks", "real", "locked"])
    parser.add_argument("--trials", type=int, nargs="+", default=[12, 30])
    parser.add_argument("--people", type=int, default=700)
    arguments = parser.parse_args()
    if "real" in (arguments.noise or ()) and not arguments.folder:
        parser.error("--noise real needs the folder of recordings.")
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore", RuntimeWarning)
    makers = {
        "1/f": lambda: simulated(0),
        "blinks": lambda: simulated(0.1),
        "locked": with_locked_blinks,
    }
    if arguments.folder:
        makers["real"] = lambda: real(arguments.folder)
    names = arguments.noise or list(makers)
    noises = {name: makers[name]() for name in names}

    def row(method, noise, n_trials):
        """Each figure is the mean over the noise's pools."""
        estimator = Estimator.of(method, arguments.denoiser, arguments.baseline_regression)
        pools = noises[noise]
        rng, n_people = np.random.default_rng(n_trials), arguments.people // len(pools)
        figures = np.mean([check(pool, estimator, n_trials, n_people, rng) for pool in pools], 0)
        cells = (f"{x:.1f}" if "%" in c else x for x, c in zip(figures, COLUMNS, strict=True))
        return [method, noise, n_trials, *cells]

    rows = (
        row(m, noise, n) for m in arguments.method for noise in noises for n in arguments.trials
    )
    write_section(
        "Errors and intervals",
        "From `python bench/calibration.py RECORDINGS`, for mean amplitudes. Each of "
        f"{arguments.people} simulated people has two conditions, drawn from one pool of trials, "
        "so that any difference is false; chance moves a share by about a point. The pools are "
        "1/f noise; that with blinks in a tenth of the trials; with blinks locked to the window "
        "in a fifth; and seven real recordings. The bands' columns give the share of samples, and "
        "of whole difference waves, that they hold.\n\n"
        + markdown_table(["Method", "Noise", "Trials", *COLUMNS], rows),
    )


if __name__ == "__main__":
    main()
