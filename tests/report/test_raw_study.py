"""The report of continuous recordings tells what cleaning and the past did."""

import html

import mne
import numpy as np
import pytest
from studies import analyse

from erpfast._report.wording import number

CHANNELS = ["Fp1", "Fp2", "F7", "F3", "Fz", "F4", "F8", "C3", "Cz", "C4", "P3", "Pz", "P4", "Oz"]
BLINK = np.array([200, 200, 70, 70, 70, 70, 70, 25, 25, 25, 10, 10, 10, 0])  # µV
SFREQ, SECONDS = 100, 130


def recording(seed, n_blinks):
    rng = np.random.default_rng(seed)
    times = np.arange(SFREQ * SECONDS) / SFREQ
    data = 4 * rng.standard_normal((len(CHANNELS), len(times))) + 5 * rng.standard_normal(
        len(times)
    )
    for peak in np.linspace(3, SECONDS - 3, n_blinks):
        data += BLINK[:, None] * np.exp(-0.5 * ((times - peak) / 0.06) ** 2)
    raw = mne.io.RawArray(1e-6 * data, mne.create_info(CHANNELS, SFREQ, "eeg"))
    return raw.set_annotations(mne.Annotations(np.arange(8, 128, 2.0), 0, ["a", "b"] * 30))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("raw")
    for seed, n_blinks in enumerate([20, 30, 0], 1):
        raw = recording(seed, n_blinks)
        raw.info["bads"] = ["P4"] * (seed == 2)
        raw.save(folder / f"{seed}_raw.fif")
    plan = {
        "data": {"files": f"{folder}/{{subject}}_raw.fif"},
        "epochs": {"window": [-0.2, 0.5], "band": [0.5, 30]},
        "contrasts": {"effect": {"a": 1, "b": -1}},
        "measures": {"P3": {"window": [0.2, 0.4], "channels": "Pz"}},
        "estimate": {"method": "mean", "baseline_regression": "past", "bootstraps": 20},
    }
    result, _ = analyse(plan, output=folder / "out")
    return result, html.unescape((folder / "out" / "report.html").read_text("utf-8")), str(folder)


def test_it_says_what_was_done_to_whom(study):
    _, page, folder = study
    for fact in [
        "filtered with a band-pass from 0.5 to 30 Hz (",
        "by spherical splines (Perrin et al., 1989) in 1 participant: 2 (P4).",
        "corrected in 2 participants, whose number of blinks was a median of 25 (range 20 to 30).",
        "Nothing was corrected in 3, ",
        "The blinks of each person who was corrected (n = 2).",
        "Hyvärinen, A.",
    ]:
        assert fact in page
    assert folder not in page


def test_it_gives_the_shift_by_the_past_with_its_error(study):
    result, page, _ = study
    shifts = np.array([person.result.shifts["P3"]["effect"] for person in result._group.people])
    error = shifts.std(ddof=1) / np.sqrt(3)
    assert f"of effect by {number(shifts.mean())} µV (SE {number(error)})." in page
    assert "over the 6 s before each event" in page
