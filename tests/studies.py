"""Small simulated studies, for the tests of everything above one person."""

import warnings

import mne
import numpy as np
import pandas as pd
import tomli_w

import erpfast
from erpfast._cli import main

CHANNELS = ["Fz", "Cz", "Pz", "Oz", "C3", "C4"]
SFREQ = 100
TIMES = np.arange(-10, 51) / SFREQ
WINDOW = [0.2, 0.4]
INSIDE = slice(30, 51)  # the window's samples
QUESTION = {
    "contrasts": {"effect": {"a": 1, "b": -1}},
    "measures": {"P3": {"window": WINDOW, "channels": ["Cz", "Pz"]}},
}
PLAIN = {"estimate": {"method": "mean", "bootstraps": 50}}
FILES = {"data": {"files": "sub-{subject}-epo.fif"}}


def as_epochs(microvolts, events, channels=CHANNELS, **options):
    codes = {name: code for code, name in enumerate(dict.fromkeys(events), 1)}
    rows = [[200 * trial, 0, codes[name]] for trial, name in enumerate(events)]
    info = mne.create_info(list(channels), SFREQ, "eeg")
    return mne.EpochsArray(1e-6 * microvolts, info, np.array(rows), TIMES[0], codes, **options)


def person(seed, events="ab" * 12, effect=5.0, noise=4.0, channels=CHANNELS, **options):
    """Trials of "a" have a bump at 300 ms, whose size differs between people."""
    rng = np.random.default_rng(seed)
    bump = (effect + 2 * rng.standard_normal()) * np.exp(-0.5 * ((TIMES - 0.3) / 0.06) ** 2)
    trials = noise * rng.standard_normal((len(events), len(channels), len(TIMES)))
    trials += 10 * rng.standard_normal((len(events), len(channels), 1))  # for the baseline to take
    trials[np.array(list(events)) == "a"] += np.linspace(0.5, 1.5, len(channels))[:, None] * bump
    return as_epochs(trials, events, channels, **options)


def people(n_people, **options):
    return {f"{seed:02}": person(seed, **options) for seed in range(1, n_people + 1)}


def save_people(folder, everyone):
    for name, epochs in everyone.items():
        epochs.save(folder / f"sub-{name}-epo.fif", fmt="double", overwrite=True)


def write_study(folder, *parts, **sections):
    for part in parts:
        sections = part | sections
    (folder / "study.toml").write_text(tomli_w.dumps(sections), "utf-8")
    return folder / "study.toml"


def analyse(plan, epochs=None, **options):
    """Return the result of run_study, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = erpfast.run_study(plan, epochs=epochs, **options)
    return result, "\n".join(str(warning.message) for warning in caught)


def command(*arguments):
    return main([str(argument) for argument in arguments])


def read_table(path):
    return pd.read_csv(path, dtype={"subject": str})


def values_of(result, condition="effect", column="value"):
    """Of the first measure, by subject."""
    table = result.measures
    rows = table[(table.condition == condition) & (table.measure == table.measure[0])]
    return rows.set_index("subject")[column]


def trial_scores(epochs, event, channels=("Cz", "Pz")):
    """Each trial's mean amplitude in µV, by MNE alone."""
    chosen = epochs[event].apply_baseline((None, 0)).crop(*WINDOW)
    return 1e6 * chosen.get_data(list(channels)).mean(axis=(1, 2))


def plain_effect(epochs, **options):
    return trial_scores(epochs, "a", **options).mean() - trial_scores(epochs, "b", **options).mean()


def results_in(folder):
    """Every output but the cache. A FIF file holds a time stamp, so only its waves count."""

    def contents(path):
        if path.suffix != ".fif":
            return path.read_bytes()
        return [(e.comment, e.nave, e.data.tobytes()) for e in mne.read_evokeds(path)]

    paths = (path for path in folder.rglob("*") if path.is_file() and ".erpfast" not in path.parts)
    return {path.relative_to(folder).as_posix(): contents(path) for path in paths}
