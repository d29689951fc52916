"""What does baseline regression on continuous recordings gain, keep and shift?

Each person's trials are split in two at random, many times, so that the halves differ by noise.
"""

import argparse
import warnings
from dataclasses import replace

import mne
import numpy as np
import studies
from scipy import stats
from tables import markdown_table, write_section

from erpfast._core.conditions import Conditions
from erpfast._estimate.regions import channels_of, find_region_waves
from erpfast._estimate.waveforms import estimate
from erpfast._study.analysis import analyse
from erpfast._study.cache import NO_CACHE
from erpfast._study.measuring import place_measures, take_measures
from erpfast._study.plan import load_plan
from erpfast._study.settling import settle
from erpfast._study.subject import read_and_clean

PLANTED = 5e-6
BASELINES = {"subtracted": None, "past": "past", "window": [-0.2, 0]}


def plans(folder):
    """Each has one contrast, and one measure."""
    epochs = {"window": [-0.2, 0.8], "band": [0.1, 30]}
    pattern = folder / "physionet_raw" / "{subject}" / "{subject}R{run}.edf"
    yield "physionet_raw", {
        "data": {"files": pattern, "events": ["T1", "T2"]},
        "epochs": epochs,
        "contrasts": {"effect": {"T1": 1, "T2": -1}},
        "measures": {"m": {"window": [0.165, 0.215], "channels": "PO8"}},
    }  # fmt: skip
    yield "children", {
        "data": {"bids": folder / "children"},
        "epochs": epochs,
        "conditions": {
            "chosen": {"where": "value == chosen"},
            "other": {"where": "value != chosen"},
        },
        "contrasts": {"effect": {"chosen": 1, "other": -1}},
        "measures": {"m": {"window": [0.3, 0.6], "channels": "Pz"}},
    }  # fmt: skip


def difference(recording, is_first, settings, rng):
    """The score of the first trials minus the others."""
    conditions = Conditions.of({"a": np.flatnonzero(is_first), "b": np.flatnonzero(~is_first)})
    questions, estimator = place_measures(settings, recording), settings.estimator
    regions = [questions["m"].region]
    rows = channels_of(regions)
    fit = estimate(recording, conditions, estimator, rows, with_deviations=True, with_checks=False)
    waves = find_region_waves(recording, conditions, estimator, fit, regions, 2, rng)
    weights = {"difference": {0: 1.0, 1: -1.0}}
    return take_measures(settings, questions, waves, fit, weights, {}, rng)["m"]["difference"].score


def with_response(run, size, is_chosen):
    """Add a plateau from 0.12 to 0.7 s to every channel, before any filter."""
    added, sfreq = np.zeros(run.n_times), run.info["sfreq"]
    for sample in run.samples[run.is_wanted][is_chosen(run.samples[run.is_wanted])]:
        added[sample + round(0.12 * sfreq) : sample + round(0.7 * sfreq)] += size

    def read(start, stop):
        return run.read(start, stop) * run.scales[:, None] + added[start:stop]

    return replace(run, read=read, scales=np.ones_like(run.scales))


def planted_size(task, rng):
    def is_chosen(samples):
        return samples * 2654435761 % 1021 % 2 == 0  # as good as random, and the same each time

    values = []
    for size in (PLANTED, -PLANTED):
        runs = [with_response(run, size, is_chosen) for run in task.opened.runs]
        prepared = read_and_clean(replace(task, opened=task.opened._replace(runs=runs)))
        is_first = is_chosen(prepared.origins // len(runs))
        values.append(difference(prepared.recording, is_first, task.settings, rng).value)
    return values[0] - values[1]


def judge(contents, regression, n_splits):
    """(people, splits) of values and of p, the planted size, and each person's real effect."""
    plan = load_plan(contents | {"estimate": {"baseline_regression": regression, "bootstraps": 2}})
    rng, scores, sizes = np.random.default_rng(0), [], []
    for task, *_ in settle(plan, NO_CACHE, keeps_files_open=True)[0]:
        recording = read_and_clean(task).recording
        halves = (rng.permutation(len(recording.trials)) % 2 == 0 for _ in range(n_splits))
        scores.append([difference(recording, half, task.settings, rng) for half in halves])
        sizes.append(planted_size(task, rng))
    values, p = (
        np.array([[getattr(s, key) for s in row] for row in scores]) for key in ("value", "p")
    )
    effects = [person.result.measured["m"]["effect"].score.value for person in analyse(plan).people]
    return values, p, np.mean(sizes), np.array(effects)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--splits", type=int, default=200)
    arguments = studies.parse_arguments(parser)
    warnings.simplefilter("ignore", RuntimeWarning)
    mne.set_log_level("ERROR")
    rows = []
    for study, contents in plans(arguments.folder):
        found = {name: judge(contents, how, arguments.splits) for name, how in BASELINES.items()}
        usual, _, usual_size, usual_effects = found["subtracted"]
        for name, (values, p, size, effects) in found.items():
            kept, shifts = size / usual_size, effects - usual_effects
            gains = kept**2 * np.mean(usual**2, axis=1) / np.mean(values**2, axis=1)
            false = np.mean(stats.ttest_1samp(values, 0).pvalue < 0.05)
            shares = f"{100 * np.mean(p >= 0.05):.1f}", f"{100 * false:.1f}"
            shift = f"{shifts.mean():.2f} ± {stats.sem(shifts):.2f}"
            rows.append([study, name, stats.gmean(gains), kept, *shares, effects.mean(), shift])
    header = ["Study", "Baseline", "Gain", "Kept", "Covered, %", "False group effects, %"]
    write_section(
        "A baseline from the past",
        "From `python bench/past.py`. Each person's trials are halved at random "
        f"{arguments.splits} times. Gain is the halves' squared difference with a subtracted "
        "baseline over that with regression, as the geometric mean over people, and allows for "
        "what is kept of a response planted before the filter. Covered is the share of 95% "
        "intervals that hold zero. The effect is left minus right at PO8, and chosen minus other "
        "at Pz. The cues of `physionet_raw` tend to alternate, and those of `children` are "
        "random.\n\n" + markdown_table([*header, "Effect, µV", "Shift ± SE, µV"], rows),
    )


if __name__ == "__main__":
    main()
