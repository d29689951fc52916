"""Regression on the unfiltered signal before each trial."""

import mne
import numpy as np
import pytest
from scipy.signal import lfilter
from studies import analyse, people, values_of

import erpfast

SFREQ = 50
ONSETS = np.arange(8, 200, 1.6)
EFFECT = 5.0


def write_person(path, seed, effect=EFFECT, order=None):
    """Slow noise that its past predicts, on an offset of millivolts. Return the conditions."""
    rng = np.random.default_rng(seed)
    white = rng.standard_normal((2, 204 * SFREQ))
    data = 3000 + lfilter([1], [1, -0.94], 2 * white)
    names = rng.permutation(np.resize(["a", "b"], len(ONSETS))) if order is None else order
    for start in np.round(SFREQ * ONSETS[names == "a"]).astype(int):
        data[:, start + 10 : start + 36] += effect
    raw = mne.io.RawArray(1e-6 * data, mne.create_info(["Cz", "Pz"], SFREQ, "eeg"))
    raw.set_annotations(mne.Annotations(ONSETS, 0, names)).save(path, overwrite=True)


def run(folder, regression, **estimate):
    plan = {
        "data": {"files": folder / "{subject}_raw.fif"},
        "epochs": {"window": [-0.2, 0.8], "band": [0.3, 0]},
        "contrasts": {"effect": {"a": 1, "b": -1}},
        "measures": {"m": {"window": [0.3, 0.6], "channels": "Cz"}},
        "estimate": {"baseline_regression": regression, "bootstraps": 30} | estimate,
    }
    return analyse(plan)


@pytest.mark.parametrize("regression", ["past", [-0.2, 0]], ids=["past", "window"])
def test_an_effect_is_kept_whole(tmp_path, regression):
    """The same noise has the effect added, and taken away."""
    for name, effect in (("up", EFFECT), ("down", -EFFECT)):
        write_person(tmp_path / f"{name}_raw.fif", 0, effect)

    def size(*arguments, **options):
        values = values_of(run(tmp_path, *arguments, method="mean", **options)[0])
        return values["up"] - values["down"]

    usual = size(None)
    assert size(regression) == pytest.approx(usual, rel=0.03)
    if regression != "past":  # the filter smears the effect into the baseline
        assert size(regression, unfiltered_bins=False) < 0.9 * usual


def test_the_past_lowers_the_error_and_the_error_is_honest(tmp_path):
    for seed in range(40):
        write_person(tmp_path / f"{seed}_raw.fif", seed, effect=0)
    (usual, _), (past, said) = run(tmp_path, None), run(tmp_path, "past")
    assert values_of(past).var() < 0.85 * values_of(usual).var()
    for wave in ("a", "effect"):
        z = values_of(past, wave) / values_of(past, wave, "sme")
        assert 0.75 < np.sqrt(np.mean(z**2)) < 1.3
    shifts = {p.subject.name: p.result.shifts["m"]["effect"] for p in past._group.people}
    assert shifts == pytest.approx(dict(values_of(past) - values_of(usual)))
    assert said.count(";") < 3


def test_an_order_that_is_not_random_is_flagged(tmp_path):
    write_person(tmp_path / "1_raw.fif", 0, order=np.resize(["a", "b"], len(ONSETS)))
    assert "order of the conditions is not random" in run(tmp_path, "past")[1]


def test_epochs_have_no_past():
    with pytest.raises(ValueError, match="needs continuous recordings"):
        analyse({"estimate": {"baseline_regression": "past"}}, people(1))
    with pytest.raises(ValueError, match="for studies of continuous recordings"):
        erpfast.average(people(1)["01"], baseline_regression="past")
