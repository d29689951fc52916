"""Slopes, trial weights and the pattern score on real noise, and the speed of `regress`.

It writes the sections on single trials in docs/benchmarks.md.
"""

import argparse
import time
import warnings

import mne
import numpy as np
import pandas as pd
import studies
from scipy import stats
from scipy.interpolate import CubicSpline
from tables import markdown_table, processor, write_section

import erpfast
from erpfast._core.recording import Recording
from erpfast._estimate.design import build_slope_design
from erpfast._estimate.regression import estimate_slope

N_NULL, N_PLANTED = 3000, 600  # random columns for each study, shared out among its people
LIMITS = 1e-6 * np.array([40, 50, 60, 75, 100, 125, 150, 200, 300, 500, 1000, np.inf])
FEWEST_KEPT = 8  # trials. A limit that leaves a person fewer is not applied to them.
ARTIFACT = 500e-6
RESPONSE, GAIN_SD, SHIFT_SD = 1.25, 0.2, 15
PLANTED = f"""Its mean in a window of 100 ms around its largest peak is {RESPONSE} times the noise's
SD there, and it varies by {GAIN_SD:.0%} in amplitude and {SHIFT_SD} ms in latency."""


def baselined(person, study):
    level = person.trials[..., person.within(study.baseline)].mean(axis=2, keepdims=True)
    return person.trials - level


def as_epochs(trials, times, is_first=None):
    sfreq = 1 / (times[1] - times[0])
    info = mne.create_info(trials.shape[1], sfreq, "eeg")
    codes = np.ones(len(trials), int) if is_first is None else 2 - is_first
    events = np.c_[np.arange(len(trials)), 0 * codes, codes]
    return mne.EpochsArray(trials, info, events, round(times[0] * sfreq) / sfreq)


def window_slope(trials, person, column, inside):
    """As a study finds it, on one channel: the slope, and whether its 95% interval holds 0."""
    rows = [np.flatnonzero(person.is_first), np.flatnonzero(~person.is_first)]
    design, channel = build_slope_design("x", column, rows), np.arange(1)
    found = estimate_slope(Recording.from_array(trials), design, channel, channel)
    pseudo_trials = found.deviations.by_condition[0][:, 0, inside].mean(axis=1)
    margin = stats.t.ppf(0.975, found.deviations.degrees_of_freedom[0]) * stats.sem(pseudo_trials)
    return found.waveforms[0, 0, inside].mean(), margin


def after_rejection(values, spans, design):
    """Least squares' slope for each limit, on the scored channel or on all."""
    for kept in (span <= limit for span in spans for limit in LIMITS):
        rows = kept if kept.sum() >= FEWEST_KEPT else slice(None)
        yield np.linalg.lstsq(design[rows], values[rows])[0][-1]


def planted_wave(person, study):
    """A bump whose mean in the window is half the SD of the trials' means there, and that size."""
    inside = person.within(study.window)
    values = baselined(person, study)[:, person.channel, inside].mean(axis=1)
    size = stats.median_abs_deviation(values, scale="normal") / 2
    wave = np.exp(-2 * ((person.times - np.mean(study.window)) / np.ptp(study.window)) ** 2)
    return wave * size / wave[inside].mean(), size


def random_column(person, rng):
    """As skewed as reaction times."""
    return stats.zscore(rng.gamma(4, size=len(person.trials)))


def null_slopes(person, study, n_columns, rng):
    """For each random column: whether it is significant, and the squares of all its slopes."""
    trials, inside = baselined(person, study), person.within(study.window)
    spans = np.ptp(trials, axis=2)
    spans, trials = (spans[:, person.channel], spans.max(axis=1)), trials[:, [person.channel]]
    values = trials[:, 0, inside].mean(axis=1)
    for _ in range(n_columns):
        column = random_column(person, rng)
        slope, margin = window_slope(trials, person, column, inside)
        rejected = after_rejection(values, spans, np.c_[person.is_first, ~person.is_first, column])
        yield [abs(slope) > margin, *np.square([slope, *rejected])]


def planted_slopes(person, study, n_columns, rng):
    """For each random column: the slope kept and covered, without artifacts and with them."""
    trials, inside = baselined(person, study)[:, [person.channel]], person.within(study.window)
    wave, size = planted_wave(person, study)
    for _ in range(n_columns):
        column, dirty = random_column(person, rng), trials.copy()
        hit = rng.choice(len(trials), round(len(trials) / 10), replace=False)
        peaks = rng.choice(person.times, (len(hit), 1, 1))
        dirty[hit] += ARTIFACT * np.exp(-0.5 * ((person.times - peaks) / 0.1) ** 2)
        planted, kept, covered = column[:, None, None] * wave, [], []
        for noise in (trials, dirty):
            slope, margin = window_slope(noise + planted, person, column, inside)
            kept.append((slope - window_slope(noise, person, column, inside)[0]) / size)
            covered.append(abs(slope - size) <= margin)
        fit = erpfast.regress(trials + planted, {"first": person.is_first, "x": column})
        margins = stats.t.ppf(0.975, len(trials) - 3) * fit.errors["x"]
        yield [*kept, *covered, np.mean(np.abs(fit.coefficients["x"] - wave) <= margins)]


def slopes(loaded):
    rows = []
    for name, study, people in loaded:
        rng = np.random.default_rng(0)
        null, planted = (
            np.array([np.mean([*find(p, study, n // len(people), rng)], axis=0) for p in people])
            for find, n in ((null_slopes, N_NULL), (planted_slopes, N_PLANTED))
        )
        kept, kept_dirty, *covered = planted.mean(axis=0)
        typical, pooled = stats.gmean(null[:, 1:]), null[:, 1:].mean(axis=0)
        gains = (kept**2 * errors[1:].min() / errors[0] for errors in (typical, pooled))
        shares = (f"{share:.1%}" for share in (*covered, null[:, 0].mean()))
        rows.append([name, kept, kept_dirty, *gains, *shares])
    header = ["Study", "Slope kept", "With artifacts", "Gain, typical person", "Gain, pooled"]
    header += ["Coverage", "With artifacts", "Of single samples", "False slopes"]
    return f"""
### Slopes

Each person's own trials are the noise, and the columns are random and skewed. For each study, about
{N_PLANTED} get a planted slope of half the noise's SD for each SD of the column, and {N_NULL} get
none. The artifacts are blinks of 500 µV in a tenth of the trials. Intervals are 95%, and of the
window's mean unless they are of single samples.

Gain is the squared error of least squares over that of `regress`, times the square of the slope
kept. Least squares gets the best of {2 * len(LIMITS)} rejection rules for that study, chosen with
hindsight. The typical person's gain is a geometric mean, and the pooled gain a ratio of sums.

{markdown_table(header, rows)}"""


def person_weights(person, study, rng):
    """The largest gap between a weighted mean and its score, and the slope kept."""
    trials, (wave, size) = baselined(person, study), planted_wave(person, study)
    epochs = as_epochs(trials, person.times, person.is_first)
    window = epochs.times[person.within(study.window)][[0, -1]]
    options = {"window": tuple(window), "picks": person.channel, "by": "event"}
    groups = erpfast.single_trials(epochs, **options).groupby("condition")
    means = pd.Series({name: np.average(g.value, weights=g.weight) for name, g in groups})
    scores = erpfast.measure(epochs, **options).set_index("condition")

    column, fitted = random_column(person, rng), []
    design = np.c_[person.is_first, ~person.is_first, column]
    for planted in (wave, -wave):
        epochs = as_epochs(trials + column[:, None, None] * planted, person.times, person.is_first)
        table = erpfast.single_trials(epochs, **options)
        roots = np.sqrt(table.weight.to_numpy())
        fitted.append(1e-6 * np.linalg.lstsq(design * roots[:, None], table.value * roots)[0][-1])
    return (abs(means - scores.value) / scores.sme).max(), (fitted[0] - fitted[1]) / 2 / size


def weights(loaded):
    rows, rng = [], np.random.default_rng(0)
    for name, study, people in loaded:
        gaps, kept = np.transpose([person_weights(person, study, rng) for person in people])
        rows.append([name, gaps.max(), kept.mean()])
    return f"""
### Weights

The largest gap between a condition's weighted mean from `single_trials` and its score, and how much
of the same planted slope is kept by weighted least squares:

{markdown_table(["Study", "Largest gap, SMEs", "Slope kept"], rows)}"""


def mixed_models(folder):
    from statsmodels.regression.mixed_linear_model import MixedLM

    study, tables = studies.STUDIES["erpcore_n400"], []
    for path in sorted((folder / "erpcore_n400").glob("sub-*.npz")):
        file = np.load(path)
        person = studies.Person(file["data"].astype(float), file["times"], None, 0)
        unrelated = file["condition"] == "unrelated"
        epochs = as_epochs(baselined(person, study), person.times, unrelated)
        table = erpfast.single_trials(epochs, study.window, by="event")
        tables.append(table.assign(subject=path.stem, unrelated=1.0 * unrelated, rt=file["rt"]))
    trials = pd.concat(tables, ignore_index=True).dropna(subset="rt")
    trials["rt"] -= trials.groupby("subject").rt.transform("mean")
    terms, rows = trials[["unrelated", "rt"]].assign(intercept=1), []
    for name, roots in {"Weighted": trials.weight**0.5, "Unweighted": 1}.items():
        scaled = terms.mul(roots, axis=0)
        fit = MixedLM(trials.value * roots, scaled, trials.subject, exog_re=scaled).fit(
            method="powell"
        )
        cells = (
            f"{fit.params[term]:.2f} ± {fit.bse[term]:.2f}, z = {fit.tvalues[term]:.1f}"
            for term in ("unrelated", "rt")
        )
        rows.append([name, *cells])
    return f"""
### A mixed model

The [mixed model](single-trials.md#a-mixed-model) on all {len(trials)} trials of `erpcore_n400` that
have a reaction time, at CPz from 300 to 500 ms, with standard errors. Most of the difference
between the two comes from one person's artifacts of several hundred µV.

{markdown_table(["Model", "Unrelated − related, µV", "Reaction time, µV/s"], rows)}"""


def plant(trials, times, response, window, channel, rng):
    """Return Epochs of real noise and a response that varies, with its gains and shifts in ms."""
    inside = (times >= window[0]) & (times <= window[1])
    noise = (trials - erpfast.adaptive_mean(trials)) * rng.choice([-1, 1], (len(trials), 1, 1))
    size = stats.median_abs_deviation(noise[:, channel, inside].mean(axis=1), scale="normal")
    response = response * RESPONSE * size / response[channel, inside].mean()
    gains, shifts = rng.normal(1, GAIN_SD, len(trials)), rng.normal(0, SHIFT_SD, len(trials))
    moved = CubicSpline(times, response, axis=1)(
        np.clip(times - shifts[:, None] / 1e3, *times[[0, -1]])
    )
    return as_epochs(noise + gains[:, None, None] * moved.swapaxes(0, 1), times), gains, shifts


def find_response(average, times):
    """The average's largest peak from 80 to 500 ms: a window of 100 ms, and its channel."""
    sizes = np.abs(average) * ((times > 0.08) & (times < 0.5))
    channel, sample = np.unravel_index(sizes.argmax(), sizes.shape)
    return (times[sample] - 0.05, times[sample] + 0.05), int(channel)


def patterns(loaded):
    rows = []
    for name, study, people in loaded:
        rng, found, times = np.random.default_rng(0), [], people[0].times
        everyone = [baselined(person, study) for person in people]
        response = np.median([erpfast.adaptive_mean(trials) for trials in everyone], axis=0)
        window, channel = find_response(response, times)
        for trials in everyone:
            epochs, gains, _ = plant(trials, times, response, window, channel, rng)
            tables = (
                erpfast.single_trials(epochs, window, picks=channel, score=score)
                for score in ("mean_amplitude", "pattern")
            )
            found.append([table.value.corr(pd.Series(gains), "spearman") for table in tables])
        scored = pd.DataFrame(found).dropna()
        mean, pattern = scored.mean()
        counts = f"{len(scored)} of {len(people)}"
        rows.append([name, everyone[0].shape[1], counts, mean, pattern, pattern / mean])
    header = ["Study", "Channels", "People with a score", "Window mean", "Pattern", "Ratio"]
    return f"""
### The pattern score

The rank correlation of each score with a planted amplitude. The study's grand average is planted in
each person's residuals. {PLANTED}
People whose held-out t is under 10 get no pattern score, and are left out of both columns.

{markdown_table(header, rows)}"""


def speed():
    rng = np.random.default_rng(0)
    trials = 1e-5 * erpfast.simulate.noise((200, 64, 256), 256)
    design = {"rt": rng.gamma(4, size=200), "frequency": rng.standard_normal(200)}
    calls = (lambda: erpfast.regress(trials, design), lambda: erpfast.adaptive_mean(trials))
    seconds = np.empty((20, 2))
    for run, index in np.ndindex(seconds.shape):
        start = time.perf_counter()
        calls[index]()
        seconds[run, index] = time.perf_counter() - start
    ours, adaptive = np.median(seconds, axis=0)
    return f"""
From `python bench/single_trials.py --speed`, on {processor()}.
At (200, 64, 256), `regress` with three terms and their errors takes {1e3 * ours:.0f} ms, which is
{ours / adaptive:.1f} times one `adaptive_mean` (medians of 20).
"""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--speed", action="store_true", help="time regress instead")
    arguments = studies.parse_arguments(parser)
    if arguments.speed:
        write_section("Single trials: speed", speed())
        return
    warnings.simplefilter("ignore")
    loaded = list(studies.load(arguments.folder))
    parts = [slopes(loaded), weights(loaded), mixed_models(arguments.folder), patterns(loaded)]
    write_section("Single trials", "".join(["From `python bench/single_trials.py`.\n", *parts]))


if __name__ == "__main__":
    main()
