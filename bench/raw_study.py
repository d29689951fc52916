"""Time a study of raw files against two MNE scripts, and see what an hour at 5 kHz needs."""

import os
import tempfile
from pathlib import Path

import mne
import numpy as np
from stress import simulate_person
from study import cost
from tables import markdown_table, processor, write_section

N_PEOPLE, N_WITH_ICA = 8, 2
RESOLUTION = 0.1  # µV for each step of the stored integers
PLAN = """
[data]
files = "{subject}/eeg.vhdr"
[epochs]
window = [-0.2, 0.8]
band = [0.1, 30]
reference = "average"
[measures.P3]
window = [0.3, 0.5]
channels = "Pz"
"""
SCRIPT = """
import pathlib, sys, mne
for path in sorted(pathlib.Path(sys.argv[1]).glob("*/eeg.vhdr"))[: int(sys.argv[2])]:
    raw = mne.io.read_raw(path, preload=True).set_montage("standard_1005").filter(0.1, 30)
    epochs = mne.Epochs(raw, tmin=-0.2, tmax=0.8, decim=4, preload=True)
    if sys.argv[3:]:
        raw.filter(1, None)
        raw.info["bads"] = mne.preprocessing.find_bad_channels_lof(raw, threshold=3)
        epochs.info["bads"] = raw.info["bads"]
        ica = mne.preprocessing.ICA(20, random_state=0).fit(raw, decim=10)
        ica.apply(epochs, exclude=ica.find_bads_eog(raw, ["Fp1", "Fp2"])[0])
        epochs.apply_baseline().interpolate_bads()
    evokeds = epochs.set_eeg_reference().average(by_event_type=True)
    mne.write_evokeds(path.with_name("out-ave.fif"), evokeds, overwrite=True)
"""


def write_study(root, rate, minutes, n_people):
    """BrainVision files of 64 channels, which repeat one simulated minute."""
    raw, first = simulate_person(60, rate, 64, 2), root / "0"
    first.mkdir()
    samples = (raw.get_data(units="uV").T / RESOLUTION).astype("<i2").tobytes()
    with (first / "eeg.eeg").open("wb") as file:
        file.writelines([samples] * minutes)
    common = "[Common Infos]\nCodepage=UTF-8\nDataFile=eeg.eeg\n"
    channels = (f"Ch{n}={name},,{RESOLUTION},µV\n" for n, name in enumerate(raw.ch_names, 1))
    (first / "eeg.vhdr").write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n{common}MarkerFile=eeg.vmrk\n"
        "DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=64\n"
        f"SamplingInterval={1e6 / rate}\n[Binary Infos]\nBinaryFormat=INT_16\n"
        f"[Channel Infos]\n{''.join(channels)}",
        "utf-8",
    )
    onsets = np.arange(2, 60 * minutes - 2, 1.501)
    markers = (
        f"Mk{n}=Stimulus,S  {n % 2 + 1},{round(t * rate)},1,0\n" for n, t in enumerate(onsets, 1)
    )
    (first / "eeg.vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, Version 1.0\n{common}[Marker Infos]\n"
        + "".join(markers)
    )
    for person in range(1, n_people):
        (root / str(person)).mkdir()
        for path in first.iterdir():
            os.link(path, root / str(person) / path.name)
    (root / "study.toml").write_text(PLAN)


def run(root, output):
    return cost("-m", "erpfast", "run", root / "study.toml", "-o", root / output, "--no-report")


def main():
    mne.set_log_level("ERROR")
    with tempfile.TemporaryDirectory() as name:
        write_study(root := Path(name), 1000, 10, N_PEOPLE)
        plain = min(cost("-c", SCRIPT, root, N_PEOPLE) for _ in range(2))
        ours = min(run(root, f"out{turn}") for turn in range(2))
        seconds, memory = cost("-c", SCRIPT, root, N_WITH_ICA, "ica")
    with tempfile.TemporaryDirectory() as name:
        write_study(root := Path(name), 5000, 60, 1)
        hour = run(root, "out")
    costs = {
        "MNE script: filter, cut, reference, mean": plain,
        "The same, with bad channels and ICA": (seconds * N_PEOPLE / N_WITH_ICA, memory),
        "erpfast, cleaned and with errors": ours,
    }
    rows = ([title, time, time / plain[0], round(peak)] for title, (time, peak) in costs.items())
    write_section(
        "Raw studies: speed",
        f"From `python bench/raw_study.py`, on {processor()}: {N_PEOPLE} simulated people with ten "
        "minutes of 64 channels at 1 kHz, blinks and a bad channel. Start-up counts. The script "
        f"with ICA is timed on {N_WITH_ICA} people, and scaled.\n\n"
        + markdown_table(["Run", "Seconds", "Over the plain script", "Peak MB"], rows)
        + f"\nOne hour of 64 channels at 5 kHz takes {hour[0]:.1f} s and {hour[1]:.0f} MB.",
    )


if __name__ == "__main__":
    main()
