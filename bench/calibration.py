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
from tables import print_table

from erpfast import simulate
from erpfast._averages import AVERAGES
from erpfast._core.conditions import Conditions
from erpfast._core.measures import Contrast, Measure
from erpfast._denoisers import DENOISERS
from erpfast._estimate.estimator import Estimator
from erpfast._estimate.regions import find_region_waves, spread_of_samples
from erpfast._estimate.scoring import measured_samples, score_measures, weights_by_name
from erpfast._estimate.waveforms import estimate
from erpfast._mne.from_mne import to_recording
from erpfast._mne.picks import name_region
from erpfast._stats.bands import BANDS, half_width
from erpfast._stats.scores import SCORES

POOL = 6000
MOST_CHANNELS = 16
BOOTSTRAPS = 100  # their own noise averages out over people
ALL_SCORES_EVERY = 3  # people. Peaks and latencies cost the most, and need less precision.
SCORE_COLUMNS = [
    "SME / SD",
    "Covered, %",
    "p < 0.05, %",
    "The same with 1:4 trials, %",
    "The same, and no flag, %",
    *(f"{name}: {part}" for name in list(SCORES)[1:] for part in ("SME / SD", "covered, %")),
]
BAND_COLUMNS = [f"{band}, {wave}, %" for wave in ("one condition", "difference") for band in BANDS]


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
    """Yield each person's estimate and waves, and the weights of a condition and the difference."""
    epochs = pool.epochs.copy()
    if estimator.baseline_regression is None:
        epochs.apply_baseline()
    if estimator.denoiser is None and not estimator.average.mixes_channels:
        epochs.pick(pool.channels)
    whole = to_recording(epochs)
    region = name_region(pool.channels, whole.channels, only_good=True)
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
        first, _, difference = weights_by_name(conditions, [Contrast.difference("a", "b")])
        yield fit, waves, first, difference


def ratio_and_coverage(rows):
    """A latency that is not found makes no claim."""
    usable = [row for row in rows if row.sme >= 0]
    value, sme, low, high = np.array([[r.value, r.sme, r.ci_low, r.ci_high] for r in usable]).T
    covered = (low <= value.mean()) & (value.mean() <= high)
    return np.sqrt(np.mean(sme**2)) / value.std(ddof=1), 100 * covered.mean()


def check_scores(pool, estimator, n_trials, n_people, rng):
    times, sfreq = pool.epochs.times, pool.epochs.info["sfreq"]
    measures = [Measure(score, score, pool.window, (), pool.polarity) for score in SCORES]
    samples = measured_samples(measures[0], times, sfreq)
    rows, is_found = [[] for _ in measures], []
    for person, drawn in enumerate(people(pool, estimator, n_trials, n_people, rng)):
        fit, waves, first, difference = drawn
        asked = [(measure, waves, samples) for measure in measures]
        ((own, between),) = score_measures(
            asked[:1], times, fit, [first, difference], BOOTSTRAPS, rng
        )
        rows[0].append(own)
        is_found.append([between.p < 0.05, between.p < 0.05 and not between.flag])
        if person % ALL_SCORES_EVERY == 0 or not estimator.has_pseudo_trials:
            tables = score_measures(asked[1:], times, fit, [first], BOOTSTRAPS, rng)
            for kept, (row,) in zip(rows[1:], tables, strict=True):
                kept.append(row)
    mean_amplitude, *others = map(ratio_and_coverage, rows)
    equal, unequal = (100 * np.mean(is_found[start::2], axis=0) for start in (0, 1))
    return [*mean_amplitude, equal[0], *unequal, *np.ravel(others)]


def check_bands(pool, estimator, n_trials, n_people, rng):
    """The share of samples within the pointwise band, and of whole waves within the other."""
    curves = []
    for fit, waves, *outputs in people(pool, estimator, n_trials, n_people, rng):
        spread = spread_of_samples(waves.spread, estimator, fit)
        combined = (waves.combine(weights) for _, weights in outputs)
        curves.append(
            [[w, *(half_width(spread, g, band, rng) for band in BANDS)] for w, g in combined]
        )
    coverages = []
    for wave, pointwise, simultaneous in np.transpose(curves, (1, 2, 0, 3)):
        distance = np.abs(wave - wave.mean(axis=0))
        coverages += [np.mean(distance <= pointwise), np.mean((distance <= simultaneous).all(1))]
    return 100 * np.array(coverages)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", help="of real recordings, to draw trials from too")
    parser.add_argument("--method", nargs="+", choices=AVERAGES, default=list(AVERAGES))
    parser.add_argument("--denoiser", choices=DENOISERS)
    parser.add_argument("--baseline-regression", type=float, nargs=2, metavar="SECONDS")
    parser.add_argument("--noise", nargs="+", choices=["1/f", "blinks", "real", "locked"])
    parser.add_argument("--trials", type=int, nargs="+", default=[12, 30])
    parser.add_argument("--people", type=int, default=2100)
    parser.add_argument("--bands", action="store_true", help="check the bands, not the scores")
    arguments = parser.parse_args()
    if "real" in (arguments.noise or ()) and not arguments.folder:
        parser.error("--noise real needs the folder of recordings.")
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore", RuntimeWarning)
    makers = {"1/f": lambda: simulated(0), "blinks": lambda: simulated(0.1)}
    if arguments.folder:
        makers["real"] = lambda: real(arguments.folder)
    names = arguments.noise or list(makers)
    noises = {name: (makers | {"locked": with_locked_blinks})[name]() for name in names}
    check, columns = (
        (check_bands, BAND_COLUMNS) if arguments.bands else (check_scores, SCORE_COLUMNS)
    )

    def row(method, noise, n_trials):
        """Each figure is the mean over the noise's pools."""
        estimator = Estimator.of(method, arguments.denoiser, arguments.baseline_regression)
        pools = noises[noise]
        rng, n_people = np.random.default_rng(n_trials), arguments.people // len(pools)
        figures = np.mean([check(pool, estimator, n_trials, n_people, rng) for pool in pools], 0)
        cells = (f"{x:.1f}" if "%" in c else x for x, c in zip(figures, columns, strict=True))
        return [method, noise, n_trials, *cells]

    rows = (
        row(m, noise, n) for m in arguments.method for noise in noises for n in arguments.trials
    )
    print_table(["Method", "Noise", "Trials", *columns], rows)


if __name__ == "__main__":
    main()
