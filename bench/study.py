"""Time a study of 30 files against a plain MNE script, and watch its memory at 300."""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import mne
import numpy as np
from cases import eeg
from tables import print_table

PLAIN = """
import sys, mne, scipy.stats
for file in sys.argv[2:]:
    epochs = mne.read_epochs(file)
    evokeds = epochs.average(method=lambda x: scipy.stats.trim_mean(x, 0.2), by_event_type=True)
    mne.write_evokeds(sys.argv[1] + "/x-ave.fif", evokeds, overwrite=True)
"""
MEASURES = ["P3:mean_amplitude:0.3:0.5:30,31,32", "P3:area_latency:0.25:0.6:30,31,32"]


def make_files(folder, n_files, referenced):
    """One file under many names, which costs as much to process as many."""
    events = np.c_[np.arange(200) * 300, np.zeros(200, int), np.arange(200) % 2 + 1]
    info = mne.create_info(64, 256, "eeg")
    epochs = mne.EpochsArray(
        eeg((200, 64, 256)), info, events, -0.2, {"a": 1, "b": 2}, baseline=(None, 0)
    )
    files = [folder / f"{referenced}-{i}-epo.fif" for i in range(n_files)]
    (epochs.set_eeg_reference() if referenced else epochs).save(files[0])
    for file in files[1:]:
        os.link(files[0], file)
    return files


def cost(*arguments):
    """Return a Python process's seconds and peak megabytes, on Linux."""
    start, quiet, peak = time.perf_counter(), subprocess.DEVNULL, 0
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=quiet, stderr=quiet)
    while process.poll() is None:  # getrusage would count this process's memory too
        status = Path(f"/proc/{process.pid}/status").read_text()
        peak = max([peak, *map(int, re.findall(r"VmHWM:\s*(\d+)", status))])
        time.sleep(0.02)
    if process.returncode:
        sys.exit(f"failed: {arguments[:4]}")
    return time.perf_counter() - start, peak / 1024


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    mne.set_log_level("ERROR")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        plain, referenced = make_files(folder, 300, False), make_files(folder, 30, True)
        measures = [word for measure in MEASURES for word in ("--measure", measure)]
        ours = ["-m", "erpfast", "average", "-o", folder / "out", *measures]
        quick, adaptive = [*ours, "--no-report"], ["--method", "adaptive"]
        runs = {
            "MNE script with SciPy, no errors": (30, ["-c", PLAIN, folder, *plain[:30]], 2),
            "erpfast, no report": (30, [*quick, *plain[:30]], 2),
            "erpfast": (30, [*ours, *plain[:30]], 1),
            "erpfast, 300 files": (300, [*ours, *plain], 1),
            "average-referenced, no report": (30, [*quick, *referenced], 1),
            "adaptive, no errors, no report": (
                30,
                [*quick, *adaptive, "--bootstraps", 0, *plain[:30]],
                1,
            ),
            "adaptive, 100 bootstraps, no report": (
                1,
                [*quick, *adaptive, "--bootstraps", 100, plain[0]],
                1,
            ),
        }
        costs = [min(cost(*command) for _ in range(n)) for _, command, n in runs.values()]
    rows = (
        [title, n_files, f"{seconds:.1f}", seconds / costs[0][0] * 30 / n_files, round(megabytes)]
        for (title, (n_files, *_)), (seconds, megabytes) in zip(runs.items(), costs, strict=True)
    )
    print_table(["Run", "Files", "Seconds", "Per file, over the script's", "Peak MB"], rows)


if __name__ == "__main__":
    main()
