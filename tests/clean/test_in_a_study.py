"""[clean] and [channels] in a study of simulated raw recordings."""

import warnings

import mne
import numpy as np
import pytest

import erpfast
from erpfast._study.simulated_raw import CAP, scalp_map, simulate_raw

EVENTS = [(1.003 + 1.507 * i, "ab"[i % 2]) for i in range(32)]
OFF = {"bad_channels": False, "eyes": False, "rate": False}


def person(seed=0, sfreq=125.0, locked_blinks=False, **faults):
    times = np.arange(round(0.8 * sfreq)) / sfreq
    bump = 1e-6 * np.exp(-(((times - 0.4) / 0.06) ** 2))
    p3 = 20 * np.outer(scalp_map("Pz"), bump)
    blink = 200 * locked_blinks * np.outer(scalp_map("Fpz", 0.04), bump)
    rng = np.random.default_rng(seed)
    return simulate_raw(rng, 52, EVENTS, {"a": p3 + blink, "b": 0 * p3}, sfreq=sfreq, **faults)


def run(folder, people, channel="Pz", epochs=(), **tables):
    for index, raw in enumerate(people):
        raw.save(folder / f"{index}_raw.fif", fmt="double", overwrite=True)
    plan = {
        "data": {"files": str(folder / "{subject}_raw.fif")},
        "epochs": {"window": [-0.2, 0.8], "band": [0.1, 30], **dict(epochs)},
        "contrasts": {"effect": {"a": 1, "b": -1}},
        "measures": {"m": {"window": [0.35, 0.45], "channels": [channel]}},
        "estimate": {"method": "mean", "bootstraps": 0},
    }
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = erpfast.run_study(plan | tables)
    return result, " ".join(str(notice.message) for notice in caught)


def effects(result):
    return result.measures.query("condition == 'effect'").value.to_numpy()


def test_blinks_in_one_condition_are_removed_counted_and_flagged(tmp_path):
    people = [person(seed, locked_blinks=True, n_blinks=6) for seed in range(3)]
    assert effects(run(tmp_path, people, "F3", clean=OFF)[0]).min() > 25
    result, said = run(tmp_path, people, "F3")
    assert np.abs(effects(result)).max() < 6
    assert (result.cleaning.blinks >= 16).all()
    shares = result.quality.groupby("condition").blink_share.mean()
    assert (shares["a"], shares["b"] < 0.3) == (1, True)
    assert "across people, the share of trials with a blink differs in 'effect'" in said


def test_a_sideways_glance_is_measured_and_flagged(tmp_path):
    raw = person()
    for onset, _ in EVENTS[::2]:
        start, stop = raw.time_as_index([onset, onset + 0.9])
        row = CAP.index("F8")
        raw[row, start:stop] = raw[row, start:stop][0] + 40e-6
    result, said = run(tmp_path, [raw], clean={"bad_channels": False})
    moved = result.quality.set_index("condition").sideways_eye_movement
    assert moved["a"] - moved["b"] == pytest.approx(40, abs=6)
    assert "sideways eye signal differs" in said


def test_people_at_other_rates_and_with_lost_channels_join_the_grand_average(tmp_path):
    people = [person(0), person(1, bad_channel="Pz"), person(2).drop_channels("Pz")]
    people += [person(3, 200.0), person(4)]
    people[4][: len(CAP) // 2, :] = 0
    result, _ = run(tmp_path, people)
    assert result.cleaning.bad_channels.tolist() == ["", "Pz: noisy", "Pz: deleted", ""]
    assert effects(result) == pytest.approx([16] * 4, abs=7)
    assert result.statistics.n_subjects.tolist() == [4] * 3
    assert "too many bad channels" in result.failures["4"]


def test_resampling_changes_no_score_and_cleaning_off_equals_mne(tmp_path):
    raw = person(sfreq=1000.0)
    full = effects(run(tmp_path, [raw], clean=OFF)[0])
    assert effects(run(tmp_path, [raw], clean=OFF | {"rate": True})[0]) == pytest.approx(full, 0.02)
    epochs = mne.Epochs(raw.filter(0.1, 30), tmin=-0.2, tmax=0.8, picks="Pz", preload=True)
    a, b = (epochs[name].crop(0.35, 0.45).get_data(units="uV").mean() for name in "ab")
    assert full == pytest.approx(a - b, rel=1e-6)


def test_a_pause_costs_its_trials_and_no_channel(tmp_path):
    raw = person()
    raw[:, raw.time_as_index(19)[0] :] = 1e-3
    result, said = run(tmp_path, [raw])
    assert result.quality.n_used.tolist() == [6, 6]
    assert result.cleaning.bad_channels.tolist() == [""]
    assert "flat line" in said


def test_an_average_reference_projector_covers_an_interpolated_channel(tmp_path):
    raw = person()
    raw.info["bads"] = ["Pz"]
    expected = effects(run(tmp_path, [raw], epochs={"reference": "average"})[0])
    found = effects(run(tmp_path, [raw.set_eeg_reference(projection=True)])[0])
    assert found == pytest.approx(expected, rel=1e-5)


def test_epochs_at_another_rate_go_to_the_studys_times():
    people = {
        str(seed): mne.Epochs(person(seed, sfreq), tmin=-0.2, tmax=0.8, preload=True)
        for seed, sfreq in enumerate([125.0, 125.0, 200.0])
    }
    plan = {"measures": {"m": {"window": [0.35, 0.45], "channels": ["Pz"]}}}
    result = erpfast.run_study(plan | {"estimate": {"bootstraps": 0}}, epochs=people)
    np.testing.assert_allclose(result.evokeds["2"]["a"].times, people["0"].times)
    assert result.statistics.n_subjects.tolist() == [3, 3]
