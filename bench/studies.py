"""Load the four public studies on which scores are judged. They are not part of the project."""

import os
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
import pandas as pd

FEWEST_TRIALS = 4  # in each condition, so that either half of them has two


class Study(NamedTuple):
    """Its effect is the first condition minus the second, in mean amplitude on one channel."""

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


class Person(NamedTuple):
    trials: np.ndarray  # in volts, with no baseline subtracted and none rejected
    times: np.ndarray
    is_first: np.ndarray  # which trials are of the first condition
    channel: int  # the scored one

    def within(self, window):
        return (self.times >= window[0]) & (self.times <= window[1])

    def halves(self, n_splits):
        """Yield pairs of rows, which share out each condition evenly and at random."""
        rng = np.random.default_rng(0)
        for _ in range(n_splits):
            dealt = np.lexsort([rng.random(len(self.trials)), self.is_first])
            yield dealt[::2], dealt[1::2]


def epoched_people(folder, study):
    for file in map(np.load, sorted(folder.glob("sub-*.npz"))):
        used = np.isin(file["condition"], study.conditions)
        is_first = file["condition"][used] == study.conditions[0]
        channel = file["ch_names"].tolist().index(study.channel)
        yield Person(file["data"][used].astype(float), file["times"], is_first, channel)


def continuous_people(folder, study):
    """From BIDS. The first condition is the digit that the child had chosen."""
    for row in pd.read_csv(folder / "participants.tsv", sep="\t").itertuples():
        (header,) = folder.glob(f"{row.participant_id}/eeg/*.vhdr")
        (table,) = (pd.read_csv(path, sep="\t") for path in header.parent.glob("*_events.tsv"))
        raw = mne.io.read_raw(header).load_data().filter(0.1, 30)
        events = np.c_[table["sample"], 0 * table["sample"], table["value"]]
        epochs = mne.Epochs(raw, events, tmin=-0.2, tmax=1, baseline=None, decim=2, preload=True)
        is_first = epochs.events[:, 2] == row.chosen
        yield Person(epochs.get_data(), epochs.times, is_first, raw.ch_names.index(study.channel))


def parse_arguments(parser):
    """Add the studies' folder to the arguments, and check it."""
    default = Path(os.environ.get("ERPFAST_DATA", "."), "studies")
    parser.add_argument("folder", nargs="?", type=Path, default=default, help="of the studies")
    arguments = parser.parse_args()
    if missing := [name for name in STUDIES if not (arguments.folder / name).is_dir()]:
        parser.error(f"{arguments.folder} lacks {missing}. Give the folder, or set ERPFAST_DATA.")
    return arguments


def load(root):
    """Yield each study's name, its description, and its people."""
    mne.set_log_level("ERROR")
    for name, study in STUDIES.items():
        folder = root / name
        read = continuous_people if (folder / "participants.tsv").exists() else epoched_people
        counted = ((p, np.bincount(p.is_first, minlength=2).min()) for p in read(folder, study))
        yield name, study, [person for person, fewest in counted if fewest >= FEWEST_TRIALS]
