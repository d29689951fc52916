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
from tables import print_table

N_TRIALS, N_CHANNELS, N_TIMES, SFREQ = 200, 64, 256, 256
START, STOP = -51 / SFREQ, 204 / SFREQ
GAP = 64  # samples between one trial of a continuous recording and the next

QUESTION = """
[contrasts]
effect = { a = 1, b = -1 }
[measures.P3]
window = [0.3, 0.5]
channels = ["Cz", "CPz", "Pz"]
"""
DATA = {
    "epochs": '[data]\nfiles = "sub-{subject}-epo.fif"\n',
    "bids": f'[data]\nbids = "."\n[epochs]\nwindow = [{START}, {STOP}]\nband = [0.1, 30]\n'
    'reference = "average"\n',
}
SCRIPTS = {
    "epochs": """
import sys, pathlib, mne
for file in sorted(pathlib.Path(sys.argv[1]).glob("*-epo.fif")):
    evokeds = mne.read_epochs(file).average(by_event_type=True)
    mne.write_evokeds(f"{sys.argv[2]}/{file.stem}-ave.fif", evokeds)
""",
    "bids": f"""
import sys, mne, mne_bids
for path in mne_bids.find_matching_paths(sys.argv[1], extensions=".vhdr"):
    raw = mne_bids.read_raw_bids(path).load_data().filter(0.1, 30)
    epochs = mne.Epochs(raw, tmin={START}, tmax={STOP}, preload=True).set_eeg_reference()
    evokeds = epochs.average(by_event_type=True)
    mne.write_evokeds(f"{{sys.argv[2]}}/{{path.subject}}-ave.fif", evokeds)
""",
}
# Times the command from within, once Python, erpfast and the libraries that it needs are loaded.
WITHOUT_START_UP = """
import sys, time, erpfast._cli, erpfast._run.products, erpfast._group.study_file.loading
start = time.perf_counter()
status = erpfast._cli.main(sys.argv[2:])
open(sys.argv[1], "w").write(str(time.perf_counter() - start))
sys.exit(status)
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


def write_bids(folder, n_people):
    """The same trials end to end, as BrainVision files of 32-bit floats."""
    names, period = make_info().ch_names, N_TIMES + GAP
    trials = eeg((N_TRIALS + 1, N_CHANNELS, period))
    signal = folder / "signal"
    (1e6 * np.hstack(trials).T).astype("<f4").tofile(signal)
    onsets = (np.arange(N_TRIALS) * period + GAP) / SFREQ
    tables = {
        "events": ["onset\tduration\ttrial_type"]
        + [f"{onset}\t0\t{'ab'[trial % 2]}" for trial, onset in enumerate(onsets)],
        "channels": ["name\ttype\tunits", *(f"{name}\tEEG\tµV" for name in names)],
    }
    (folder / "dataset_description.json").write_text('{"Name": "bench", "BIDSVersion": "1.9.0"}')
    for person in range(n_people):
        own, stem = folder / f"sub-{person}" / "eeg", f"sub-{person}_task-bench"
        own.mkdir(parents=True)
        os.link(signal, own / f"{stem}_eeg.eeg")
        for kind, lines in tables.items():
            (own / f"{stem}_{kind}.tsv").write_text("\n".join([*lines, ""]), "utf-8")
        common = f"[Common Infos]\nCodepage=UTF-8\nDataFile={stem}_eeg.eeg\n"
        (own / f"{stem}_eeg.vmrk").write_text(
            f"Brain Vision Data Exchange Marker File, Version 1.0\n{common}[Marker Infos]\n"
        )
        (own / f"{stem}_eeg.vhdr").write_text(
            f"Brain Vision Data Exchange Header File Version 1.0\n{common}"
            f"MarkerFile={stem}_eeg.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\n"
            f"NumberOfChannels={N_CHANNELS}\nSamplingInterval={1e6 / SFREQ}\n"
            "[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\n"
            + "".join(f"Ch{i}={name},,1,µV\n" for i, name in enumerate(names, 1)),
            "utf-8",
        )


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


def write_study(folder, kind, n_people, method):
    {"epochs": write_epochs, "bids": write_bids}[kind](folder, n_people)
    (folder / "study.toml").write_text(f'{DATA[kind]}{QUESTION}[estimate]\nmethod = "{method}"\n')


def measure(folder, kind, repeats):
    """Return the best of some repeats for each run. They take turns, so that drift hits all."""
    output, clock = folder / "out", folder / "seconds"
    command = ["run", folder / "study.toml", "-o", output]
    run = partial(cost, "-m", "erpfast", *command)

    def afresh(function, *arguments):
        shutil.rmtree(output, ignore_errors=True)
        output.mkdir()
        return function(*arguments)

    def without_start_up():
        _, megabytes = cost("-c", WITHOUT_START_UP, clock, *command, "--no-report")
        return float(clock.read_text()), megabytes

    runs = {
        "MNE script": partial(afresh, cost, "-c", SCRIPTS[kind], folder, output),
        "erpfast, no report": partial(afresh, run, "--no-report"),
        "Unchanged rerun": partial(run, "--no-report"),
        "Unchanged rerun, start-up aside": without_start_up,
        "Rerun that adds the report": run,
    }
    costs = [[function() for function in runs.values()] for _ in range(repeats)]
    return dict(zip(runs, map(min, zip(*costs, strict=True)), strict=True))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", choices=DATA, default="epochs")
    parser.add_argument("--people", type=int, default=30)
    parser.add_argument("--method", default="adaptive", help="mean shows the cost of all the rest")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    mne.set_log_level("ERROR")
    with tempfile.TemporaryDirectory() as name:
        write_study(Path(name), arguments.data, arguments.people, arguments.method)
        costs = measure(Path(name), arguments.data, arguments.repeats)
    script, first = costs["MNE script"][0], costs["erpfast, no report"][0]
    rows = (
        [title, seconds, seconds / script, seconds / first, round(megabytes)]
        for title, (seconds, megabytes) in costs.items()
    )
    print_table(["Run", "Seconds", "Over the script", "Over the first run", "Peak MB"], rows)
    print("The floors are 2.5 for the first run over the script, and 0.1 for an unchanged rerun")
    print("without its start-up over the first run.")


if __name__ == "__main__":
    main()
