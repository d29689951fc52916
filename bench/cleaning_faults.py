"""Does cleaning find what is planted, and leave the rest? For bench/cleaning.py."""

import tempfile
from pathlib import Path

import mne
import numpy as np
from scipy.signal import lfilter

import erpfast
from erpfast._clean.eye_channels import find_eye_channels

BAND = (0.1, 30)
FAULTS = ("flat", "white noise", "drift", "bursts", "another time's signal")


def read_raw(path):
    raw = mne.io.read_raw(path, preload=True)
    mne.datasets.eegbci.standardize(raw)
    return raw.crop(tmax=raw.times[-1] - 1)  # the files end in zeros


def real_runs(folder):
    """Each person's first run. The last has 64 channels, and the others 30."""
    files = [*sorted(folder.glob("physionet_raw/*/*R04.edf")), folder.parent / "files/S001R04.edf"]
    return [read_raw(file) for file in files]


def found_bad(raw):
    said = erpfast.clean(raw, band=BAND, eyes=False).info["description"]
    return {name for name in raw.ch_names if f" {name} (" in said}


def spoil(row, fault, size, rng):
    noise = rng.standard_normal(len(row))
    if fault == "flat":
        return 0 * row + size
    if fault == "white noise":
        return row + 4 * size * noise
    if fault == "drift":
        return row + 3 * size * lfilter([0.2], [1, -0.98], noise)
    if fault == "bursts":
        return row + 20 * size * noise * np.repeat(rng.random(len(row)) < 0.2, 160)[: len(row)]
    return np.roll(row, len(row) // 2)


def planted_faults(runs):
    rng, hits = np.random.default_rng(0), {fault: [] for fault in FAULTS}
    n_touched = n_good = n_before = 0
    for raw in runs:
        before = found_bad(raw)
        n_before += len(before)
        good = [name for name in raw.ch_names if name not in before]
        size = np.median(raw.copy().filter(1, 30).get_data().std(axis=1))
        for fault in FAULTS * 2:
            name, spoiled = str(rng.choice(good)), raw.copy()
            row = raw.ch_names.index(name)
            spoiled[row, :] = spoil(raw.get_data(row)[0], fault, size, rng)
            found = found_bad(spoiled)
            hits[fault].append(name in found)
            n_touched, n_good = n_touched + len(found - before - {name}), n_good + len(good) - 1
    for fault, found in hits.items():
        yield f"Planted faults mended: {fault}", f"{sum(found)} of {len(found)}"
    yield "All of them", f"{np.mean(list(hits.values())):.0%}"
    yield "Other channels touched meanwhile", f"{n_touched} of {n_good:,}"
    n_all = sum(len(raw.ch_names) for raw in runs)
    yield "Found bad with nothing planted (some are truly poor)", f"{n_before} of {n_all}"


def cleaned_twice(runs):
    changes = []
    for raw in runs:
        once = erpfast.clean(raw, band=BAND)
        change = erpfast.clean(once, band=None).get_data() - once.get_data()
        changes.append(change.std() / once.get_data().std())
    yield (
        "Recordings that a second cleaning leaves as they are",
        f"{changes.count(0)} of {len(runs)}",
    )
    yield "Its largest change, as a share of the signal's RMS", f"{max(changes):.0%}"


def run_one(raw, **tables):
    with tempfile.TemporaryDirectory() as folder:
        raw.save(Path(folder, "01_raw.fif"))
        plan = {
            "data": {"files": f"{folder}/{{subject}}_raw.fif"},
            "epochs": {"window": (-0.2, 0.8), "band": BAND},
        }
        return erpfast.run_study(plan | tables).evokeds["01"]


def resampled(runs):
    """The recordings are raised to 1,024 Hz with white noise, so events fall between samples."""
    rng, errors = np.random.default_rng(0), []
    for raw in runs[::4]:
        fast = raw.copy().pick(range(8)).resample(1024)
        fast.apply_function(lambda x: x + 10e-6 * rng.standard_normal(len(x)))
        low, full = (
            run_one(
                fast,
                clean={"bad_channels": False, "eyes": False, "rate": rate},
                estimate={"method": "mean"},
            )["T1"]
            for rate in (True, False)
        )
        expected = np.array([np.interp(low.times, full.times, row) for row in full.data])
        errors.append((low.data - expected).std() / expected.std())
    yield "Resampled against full-rate averages, largest RMS error", f"{max(errors):.1%}"


def rare_against_frequent(runs):
    """The same frontal response follows made-up events, of which a fifth are called rare."""
    rng, kept = np.random.default_rng(0), []
    for raw in runs:
        sfreq, fz = raw.info["sfreq"], raw.ch_names.index("Fz")
        directions = find_eye_channels(raw.info).directions
        course = np.sin(np.pi * np.arange(round(0.2 * sfreq)) / (0.2 * sfreq))
        wave = 5e-6 * np.outer(np.exp(3 * (directions @ directions[fz] - 1)), course)
        onsets = np.arange(1, raw.times[-1] - 1, 1.1)
        names = np.where(rng.permutation(len(onsets)) % 5, "frequent", "rare")
        scores = []
        for sign in (1, -1):
            data = raw.get_data()
            for start in raw.time_as_index(onsets + 0.25, use_rounding=True):
                data[:, start : start + len(course)] += sign * wave
            planted = mne.io.RawArray(data, raw.info)
            found = run_one(planted.set_annotations(mne.Annotations(onsets, 0, names)))
            scores.append(
                [found[n].get_data("Fz", tmin=0.25, tmax=0.45).mean() for n in ("frequent", "rare")]
            )
        kept.append(np.subtract(*scores) / (2 * wave[fz].mean()))
    frequent, rare = np.mean(kept, axis=0)
    yield "The same response at Fz kept: frequent; rare", f"{frequent:.2f}; {rare:.2f}"


def fault_checks(folder):
    runs = real_runs(folder)
    checks = (planted_faults, cleaned_twice, resampled, rare_against_frequent)
    return [row for check in checks for row in check(runs)]
