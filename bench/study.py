"""Time a study against an MNE script that only reads, takes the plain mean and saves.

Each run is a new process, so start-up counts. The files are in the system's cache.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import mne
import numpy as np
from cases import eeg
from tables import markdown_table, processor, write_section

N_TRIALS, N_CHANNELS, N_TIMES, SFREQ = 200, 64, 256, 256
START, STOP = -51 / SFREQ, 204 / SFREQ

QUESTION = """
[contrasts]
effect = { a = 1, b = -1 }
[measures.P3]
window = [0.3, 0.5]
channels = ["Cz", "CPz", "Pz"]
"""
DATA = '[data]\nfiles = "sub-{subject}-epo.fif"\n'
NO_CLEANING = "[clean]\nbad_channels = false\neyes = false\nrate = false\n"
SCRIPT = """
import sys, pathlib, mne
for file in sorted(pathlib.Path(sys.argv[1]).glob("*-epo.fif")):
    evokeds = mne.read_epochs(file).average(by_event_type=True)
    mne.write_evokeds(f"{sys.argv[2]}/{file.stem}-ave.fif", evokeds)
"""


def make_info():
    return mne.create_info(mne.channels.make_standard_montage("biosemi64").ch_names, SFREQ, "eeg")


def write_epochs(folder, n_people):
    """One file under many names, which costs as much to process as many."""
    events = np.c_[np.arange(N_TRIALS) * 300, np.zeros(N_TRIALS, int), np.arange(N_TRIALS) % 2 + 1]
    trials = eeg((N_TRIALS, N_CHANNELS, N_TIMES))
    epochs = mne.EpochsArray(trials, make_info(), events, START, {"a": 1, "b": 2})
    epochs.apply_baseline().set_eeg_reference().save(folder / "sub-0-epo.fif")
    for person in range(1, n_people):
        os.link(folder / "sub-0-epo.fif", folder / f"sub-{person}-epo.fif")


def cost(*arguments):
    """Return a Python process's seconds and peak megabytes, on Linux."""
    start, quiet, peak = time.perf_counter(), subprocess.DEVNULL, 0
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=quiet, stderr=quiet)
    while process.poll() is None:  # getrusage would count this process's memory too
        status = Path(f"/proc/{process.pid}/status").read_text()
        peak = max([peak, *map(int, re.findall(r"VmHWM:\s*(\d+)", status))])
        time.sleep(0.01)
    if process.returncode:
        sys.exit(f"failed: {arguments}")
    return time.perf_counter() - start, peak / 1024


def measure(folder, repeats):
    """Return the best of some repeats for each run. They take turns, so that drift hits all."""
    output = folder / "out"
    (folder / "plain.toml").write_text(DATA + QUESTION + NO_CLEANING)
    (folder / "cleaned.toml").write_text(DATA + QUESTION)

    def run(name, *options):
        return cost("-m", "erpfast", "run", folder / name, "-o", output, *options)

    def afresh(function, *arguments):
        shutil.rmtree(output, ignore_errors=True)
        output.mkdir()
        return function(*arguments)

    runs = {
        "MNE script": partial(afresh, cost, "-c", SCRIPT, folder, output),
        "erpfast, with `[clean]` off": partial(afresh, run, "plain.toml", "--no-report"),
        "The same, run again": partial(run, "plain.toml", "--no-report"),
        "Again, with the report": partial(run, "plain.toml"),
        "erpfast, with `[clean]` on": partial(afresh, run, "cleaned.toml", "--no-report"),
    }
    costs = [[function() for function in runs.values()] for _ in range(repeats)]
    return dict(zip(runs, map(min, zip(*costs, strict=True)), strict=True))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, default=30)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    mne.set_log_level("ERROR")
    with tempfile.TemporaryDirectory() as name:
        write_epochs(Path(name), arguments.people)
        costs = measure(Path(name), arguments.repeats)
    script = costs["MNE script"][0]
    rows = ([title, time, time / script, round(memory)] for title, (time, memory) in costs.items())
    write_section(
        "Studies of epochs: speed",
        f"From `python bench/study.py`, on {processor()}: {arguments.people} files of {N_TRIALS} "
        f"epochs, {N_CHANNELS} channels and {N_TIMES} samples, with an average reference. The "
        "script only reads, takes the plain mean and saves; erpfast also gives errors, tables and "
        "tests. Start-up counts.\n\n"
        + markdown_table(["Run", "Seconds", "Over the script", "Peak MB"], rows),
    )


if __name__ == "__main__":
    main()
