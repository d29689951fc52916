"""Slopes, trial weights and the pattern score on real noise, and the speed of `regress`.

It writes the section "Single trials" of docs/benchmarks.md.
"""

import argparse
import time
import warnings

import mne
import numpy as np
import pandas as pd
import studies
from scipy import stats
from tables import markdown_table, processor, write_section

import erpfast
from erpfast._core.recording import Recording
from erpfast._estimate.regression import estimate_slope

N_COLUMNS = 1600  # random columns for each study, shared out among its people
LIMITS = 1e-6 * np.array([40, 50, 60, 75, 100, 125, 150, 200, 300, 500, 1000, np.inf])
FEWEST_KEPT = 8  # trials. A limit that leaves a person fewer is not applied to them.
ARTIFACT = 500e-6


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
    recording = Recording.from_array(trials)
    found = estimate_slope(recording, rows, column, np.arange(1), name="x", with_deviations=True)
    pseudo_trials = found.deviations.by_condition[0][:, 0, inside].mean(axis=1)
    margin = stats.t.ppf(0.975, found.deviations.degrees_of_freedom[0]) * stats.sem(pseudo_trials)
    return found.waveforms[0, 0, inside].mean(), margin


def after_rejection(values, spans, design):
    """Least squares' slope for each limit, on the scored channel or on all."""
    for kept in (span <= limit for span in spans for limit in LIMITS):
        rows = kept if kept.sum() >= FEWEST_KEPT else slice(None)
        yield np.linalg.lstsq(design[rows], values[rows])[0][-1]


def person_slopes(person, study, n_columns, rng):
    """A row for each random column."""
    trials, inside = baselined(person, study), person.within(study.window)
    spans = np.ptp(trials, axis=2)
    spans, trials = (spans[:, person.channel], spans.max(axis=1)), trials[:, [person.channel]]
    values = trials[:, 0, inside].mean(axis=1)
    wave = np.exp(-0.5 * ((person.times - np.mean(study.window)) / np.ptp(study.window) * 2) ** 2)
    size = stats.median_abs_deviation(values, scale="normal") / 2
    wave *= size / wave[inside].mean()
    for _ in range(n_columns):
        column = stats.zscore(rng.gamma(4, size=len(trials)))  # as skewed as reaction times
        artifacts = np.zeros_like(trials)
        hit = rng.choice(len(trials), round(len(trials) / 10), replace=False)
        peaks = rng.choice(person.times, (len(hit), 1, 1))
        artifacts[hit] = ARTIFACT * np.exp(-0.5 * ((person.times - peaks) / 0.1) ** 2)
        row = {}
        for name, noise in {"clean": trials, "dirty": trials + artifacts}.items():
            null, null_margin = window_slope(noise, person, column, inside)
            slope, margin = window_slope(
                noise + column[:, None, None] * wave, person, column, inside
            )
            row[f"kept {name}"] = (slope - null) / size
            row[f"covered {name}"] = abs(slope - size) <= margin
            if name == "clean":
                row |= {"false": abs(null) > null_margin, "robust": null**2}
        fit = erpfast.regress(trials, {"first": person.is_first, "x": column})
        covered = (
            np.abs(fit.coefficients["x"]) <= stats.t.ppf(0.975, len(trials) - 3) * fit.errors["x"]
        )
        row["samples"] = covered.mean()
        design = np.c_[person.is_first, ~person.is_first, column]
        yield row | dict(enumerate(np.square(list(after_rejection(values, spans, design)))))


def slopes(loaded):
    rows = []
    for name, study, people in loaded:
        rng, n_columns = np.random.default_rng(0), N_COLUMNS // len(people)
        means = pd.DataFrame(
            [pd.DataFrame(person_slopes(p, study, n_columns, rng)).mean() for p in people]
        )
        mean, typical = (
            means.mean(),
            np.exp(np.log(means[["robust", *range(2 * len(LIMITS))]]).mean()),
        )
        gains = (
            errors[list(range(2 * len(LIMITS)))].min() / errors["robust"] * mean["kept clean"] ** 2
            for errors in (typical, mean)
        )
        shares = ("covered clean", "covered dirty", "samples", "false")
        rows.append(
            [
                name,
                mean["kept clean"],
                mean["kept dirty"],
                *gains,
                *(f"{mean[s]:.1%}" for s in shares),
            ]
        )
    header = ["Study", "Slope kept", "With artifacts", "Gain, typical person", "Gain, pooled"]
    header += ["Coverage", "With artifacts", "Of single samples", "False slopes"]
    return f"""
Each person's own trials are the noise, with {N_COLUMNS} skewed random columns for each study. The
planted slope is half the noise's SD for each SD of the column. The artifacts are 500 µV blinks in
a tenth of the trials. Gain is the squared error of least squares over that of `regress`, times the
square of the slope kept. Least squares gets the best of {2 * len(LIMITS)} rejection rules for that
study, chosen with hindsight. The typical person's gain is a geometric mean, and the pooled gain a
ratio of sums. Intervals are 95%, of the window's mean unless they are of single samples.

{markdown_table(header, rows)}"""


def weights(loaded):
    rows = []
    for name, study, people in loaded:
        rng, found = np.random.default_rng(0), []
        for person in people:
            trials, inside = baselined(person, study), person.within(study.window)
            options = {"window": study.window, "picks": person.channel, "by": "event"}
            epochs = as_epochs(trials, person.times, person.is_first)
            table = erpfast.single_trials(epochs, **options)
            scores = erpfast.measure(epochs, **options).set_index("condition")
            sums = table.assign(part=table.value * table.weight).groupby("condition")
            gap = (abs(sums.part.sum() / sums.weight.sum() - scores.value) / scores.sme).max()

            column = stats.zscore(rng.gamma(4, size=len(trials)))
            size = stats.median_abs_deviation(table.value, scale="normal") / 2
            wave = np.exp(
                -0.5 * ((person.times - np.mean(study.window)) / np.ptp(study.window) * 2) ** 2
            )
            planted = 1e-6 * size * column[:, None, None] * wave / wave[inside].mean()
            design, fitted = np.c_[person.is_first, ~person.is_first, column], []
            for sign in (1, -1):
                epochs = as_epochs(trials + sign * planted, person.times, person.is_first)
                again = erpfast.single_trials(epochs, **options)
                roots = np.sqrt(again.weight.to_numpy())
                fitted.append(np.linalg.lstsq(design * roots[:, None], again.value * roots)[0][-1])
            centred = table.value - sums.part.transform("sum") / sums.weight.transform("sum")
            weighted = np.square(table.weight * centred).sum() / table.weight.sum() ** 2
            plain = np.square(table.value - sums.value.transform("mean")).sum() / len(table) ** 2
            kept = (fitted[0] - fitted[1]) / 2 / size
            found.append([gap, kept, np.log(plain / weighted)])
        gaps, kept, gains = np.transpose(found)
        rows.append([name, gaps.max(), kept.mean(), np.exp(gains.mean()) * kept.mean() ** 2])
    header = ["Study", "Largest gap to the score, SMEs", "Slope kept", "Gain over equal weights"]
    return f"""
The weights of `single_trials`, with the same planted slope fitted by weighted least squares.
The gain is the typical person's.

{markdown_table(header, rows)}"""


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
        fit = MixedLM(trials.value * roots, scaled, trials.subject, exog_re=scaled).fit(method="powell")
        cells = (
            f"{fit.params[term]:.2f} ± {fit.bse[term]:.2f}, z = {fit.tvalues[term]:.1f}"
            for term in ("unrelated", "rt")
        )
        rows.append([name, *cells])
    return f"""
The [mixed model](single-trials.md#a-mixed-model) on all {len(trials)} trials of `erpcore_n400` that
have a reaction time, at CPz from 300 to 500 ms:

{markdown_table(["Model", "Unrelated − related, µV", "Reaction time, µV/s"], rows)}"""


def plant(trials, times, response, window, channel, rng):
    """Return Epochs of real noise and a response that varies, with its gains and shifts in ms.

    The response's mean in the window is 0.75 of the noise's SD there. Its gain has an SD of 30%,
    and its shift one of 15 ms.
    """
    inside = (times >= window[0]) & (times <= window[1])
    noise = (trials - erpfast.adaptive_mean(trials)) * rng.choice([-1, 1], (len(trials), 1, 1))
    size = stats.median_abs_deviation(noise[:, channel, inside].mean(axis=1), scale="normal")
    response = response * 0.75 * size / response[channel, inside].mean()
    gains, shifts = rng.normal(1, 0.3, len(trials)), rng.normal(0, 15, len(trials))
    places = np.clip(np.interp(times - shifts[:, None] / 1e3, times, range(len(times))), 0, None)
    before = np.minimum(places.astype(int), len(times) - 2)
    part = places - before
    moved = (response[:, before] * (1 - part) + response[:, before + 1] * part).swapaxes(0, 1)
    return as_epochs(noise + gains[:, None, None] * moved, times), gains, shifts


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
            found.append([table.value.corr(pd.Series(gains)) for table in tables])
        scored = pd.DataFrame(found).dropna()
        mean, pattern = scored.mean()
        counts = f"{len(scored)} of {len(people)}"
        rows.append([name, everyone[0].shape[1], counts, mean, pattern, pattern / mean])
    header = ["Study", "Channels", "People with a score", "Window mean", "Pattern", "Ratio"]
    return f"""
The correlation of each score with a planted amplitude. The study's grand average is planted in each
person's residuals, at 0.75 of the noise's SD in a window of 100 ms around its largest peak.
It varies by 30% in amplitude and 15 ms in latency. People whose held-out t is under 10 get no
score, and are left out of both columns.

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
At (200, 64, 256), `regress` with three terms and their errors takes {1e3 * ours:.0f} ms, which is
{ours / adaptive:.1f} times one `adaptive_mean`, on {processor()}.
"""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    arguments = studies.parse_arguments(parser)
    timed = speed()
    warnings.simplefilter("ignore")
    loaded = list(studies.load(arguments.folder))
    parts = [slopes(loaded), weights(loaded), mixed_models(arguments.folder), patterns(loaded)]
    write_section(
        "Single trials", "".join(["From `python bench/single_trials.py`.\n", *parts, timed])
    )


if __name__ == "__main__":
    main()
