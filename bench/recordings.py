"""Load a folder of recordings for the accuracy benchmarks."""

import sys
import warnings
from pathlib import Path

import mne

import erpfast


def load(folder, conditions=()):
    """Yield (name, trials, times) of one condition from each file of epochs in the folder.

    ``conditions`` holds "FILE=CONDITION", or "FILE=*" to pool all of a file's trials.
    Any other file gives its largest condition.
    """
    mne.set_log_level("ERROR")
    warnings.filterwarnings("ignore", "ERPSUB found no|weighted_mean gave no|Gross artifacts")
    chosen = dict(entry.split("=", 1) for entry in conditions)
    for file in sorted(Path(folder).iterdir()):
        try:
            epochs = erpfast.read_epochs(file).pick("data", exclude="bads")
        except (ValueError, FileNotFoundError) as error:
            print(f"skipped {error}", file=sys.stderr)
            continue
        codes = epochs.events[:, 2]
        largest = max(epochs.event_id, key=lambda name: (codes == epochs.event_id[name]).sum())
        name = chosen.get(file.stem, largest)
        rows = slice(None) if name == "*" else codes == epochs.event_id[name]
        yield file.stem, epochs.get_data()[rows], epochs.times


def add_arguments(parser, **options):
    parser.add_argument(
        "folder", help="a folder of files that erpfast.read_epochs opens", **options
    )
    parser.add_argument("--condition", action="append", default=[], metavar="FILE=CONDITION")
