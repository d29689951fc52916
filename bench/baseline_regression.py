"""What does `baseline_regression` gain over subtracting the baseline, and what does it bias?

The score is a difference between two conditions in mean amplitude, on one channel. Its error
comes from random halves of each person's trials, and is divided by the share that is kept of an
added 5 µV, so that shrinking earns nothing. The shift is the mean change of the score.
"""

import argparse
import os
import warnings
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
import pandas as pd
from scipy import stats
from tables import print_table

import erpfast

ADDED = 5e-6


class Study(NamedTuple):
    conditions: tuple[str, str]
    channel: str
    window: tuple[float, float]
    baseline: tuple[float, float] = (-0.2, 0)


STUDIES = {
    "children": Study(("chosen", "other"), "Pz", (0.3, 0.6)),
    "erpcore_n400": Study(("unrelated", "related"), "CPz", (0.3, 0.5)),
    "physionet_side": Study(("left", "right"), "PO8", (0.165, 0.215)),
    "uci_match": Study(("nomatch", "match"), "P8", (0.22, 0.3), (0, 0.04)),  # nothing before 0
}


def epoched_people(folder, study):
    """Yield each person's (trials, 1, times), the times, and which are of the first condition."""
    for file in map(np.load, sorted(folder.glob("sub-*.npz"))):
        used = np.isin(file["condition"], study.conditions)
        trials = file["data"][used][:, file["ch_names"] == study.channel]
        yield trials.astype(float), file["times"], file["condition"][used] == study.conditions[0]


def continuous_people(folder, study):
    """Likewise, from BIDS. The first condition is the digit that the child had chosen."""
    for row in pd.read_csv(folder / "participants.tsv", sep="\t").itertuples():
        (header,) = folder.glob(f"{row.participant_id}/eeg/*.vhdr")
        (table,) = (pd.read_csv(path, sep="\t") for path in header.parent.glob("*_events.tsv"))
        raw = mne.io.read_raw(header).pick([study.channel]).load_data().filter(0.1, 30)
        events = np.c_[table["sample"], 0 * table["sample"], table["value"]]
        epochs = mne.Epochs(raw, events, tmin=-0.2, tmax=1, baseline=None, decim=2, preload=True)
        yield epochs.get_data(), epochs.times, epochs.events[:, 2] == row.chosen


def score(study, method, regress, trials, times, is_first):
    """In µV."""
    epochs = mne.EpochsArray(trials.copy(), mne.create_info(1, 1 / np.diff(times).mean(), "eeg"))
    epochs.shift_time(times[0])
    baseline = max(study.baseline[0], times[0]), study.baseline[1]
    if not regress:
        epochs.apply_baseline(baseline)
    option = baseline if regress else None
    waves = erpfast.average(epochs, method, by=is_first, baseline_regression=option)
    inside = (times >= study.window[0]) & (times <= study.window[1])
    return 1e6 * (waves[True].data - waves[False].data)[0, inside].mean()


def judge(study, method, regress, person, n_splits):
    """One person's score, its variance, the share kept, and whether the baselines differ."""
    trials, times, is_first = person

    def of(data, rows=slice(None)):
        return score(study, method, regress, data[rows], times, is_first[rows])

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        value = of(trials)
    is_warned = any("differ in the baseline" in str(warning.message) for warning in caught)
    step = ADDED * is_first[:, None, None] * (times > study.baseline[1] + 0.05)
    kept = (of(trials + step) - of(trials - step)) / (2e6 * ADDED)
    rng, differences = np.random.default_rng(0), []
    for _ in range(n_splits):
        dealt = np.lexsort([rng.random(len(trials)), is_first])
        differences.append(of(trials, dealt[::2]) - of(trials, dealt[1::2]))
    return value, np.mean(np.square(differences)) / 4, kept, is_warned


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    default = Path(os.environ.get("ERPFAST_DATA", "."), "studies")
    parser.add_argument("folder", nargs="?", type=Path, default=default, help="of the studies")
    parser.add_argument("--method", nargs="+", default=["mean", "adaptive"])
    parser.add_argument("--splits", type=int, default=15)
    arguments = parser.parse_args()
    if missing := [name for name in STUDIES if not (arguments.folder / name).is_dir()]:
        parser.error(f"{arguments.folder} lacks {missing}. Give the folder, or set ERPFAST_DATA.")
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore", RuntimeWarning)

    def rows():
        for name, study in STUDIES.items():
            folder = arguments.folder / name
            read = continuous_people if (folder / "participants.tsv").exists() else epoched_people
            people = [p for p in read(folder, study) if np.bincount(p[2], minlength=2).min() >= 4]
            for method in arguments.method:
                usual, regressed = (
                    np.transpose([judge(study, method, on, p, arguments.splits) for p in people])
                    for on in (False, True)
                )
                before, after = (x[1] / x[2].mean() ** 2 for x in (usual, regressed))
                gains = before.mean() / after.mean(), np.median(before / after)
                shifts = regressed[0] - usual[0]
                shift = f"{shifts.mean():.2f} ± {stats.sem(shifts):.2f}"
                warned = f"{regressed[3].sum():.0f} of {len(people)}"
                kept = regressed[2].mean()
                yield [name, method, *gains, kept, usual[0].mean(), shift, warned]

    header = [
        "Study",
        "Method",
        "Gain",
        "Median gain",
        "Kept",
        "Effect, µV",
        "Shift ± SE, µV",
        "Warned",
    ]
    print_table(header, rows())


if __name__ == "__main__":
    main()
