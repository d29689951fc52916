"""Published averages warn where artifacts mislead them, keep their numbers, and never cry wolf."""

import warnings

import mne
import numpy as np
import pytest
from helpers import assert_close

import erpfast
from erpfast import simulate

TIMES = np.arange(-20, 60) / 100
RESPONSE = simulate.peaks(TIMES, 0.35, 0.07, 10e-6)
BLINK = simulate.peaks(TIMES, 0.4, 0.08, 1)
PUBLISHED = ["mean", "median", "trimmed", "winsorized", "tl", "tanh", "weighted"]
UNEQUAL = ["often"] * 120 + ["rare"] * 15
GROSS, COUNTS = "Gross artifacts", "counts are unequal"


def clean(rng, n_trials, n_channels=3):
    return RESPONSE + 10e-6 * simulate.noise((n_trials, n_channels, 80), 100, random_state=rng)


def blinking(rng):
    """Every fifth trial has a blink on the first channel."""
    trials = clean(rng, 135)
    trials[::5, 0] += rng.uniform(100e-6, 200e-6, (27, 1)) * BLINK
    return trials


def said(trials, method, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        erpfast.average(trials, method, **options)
    return "\n".join(str(warning.message) for warning in caught)


def as_epochs(trials):
    return mne.EpochsArray(trials, mne.create_info(["Fp1", "Cz", "Pz"], 100, "eeg"), tmin=-0.2)


@pytest.mark.parametrize("method", [*PUBLISHED, "adaptive"])
@pytest.mark.parametrize("counts", [(3, 3), (12, 48), (120, 15)], ids=str)
def test_clean_data_gets_no_warning(rng, method, counts):
    assert said(clean(rng, sum(counts), 64), method, by=np.repeat([0, 1], counts)) == ""


def test_scores_passed_as_trials_of_one_sample_get_no_warning(rng):
    assert said(rng.standard_normal((5, 64, 1)), "mean") == ""


def test_the_warning_names_trials_condition_channel_and_the_way_out(rng):
    trials, by = clean(rng, 60), np.repeat(["a", "b"], 30)
    trials[30:40, 1] += 3e-3 * BLINK
    with pytest.warns(RuntimeWarning) as caught:
        evokeds = erpfast.average(as_epochs(trials), "tl", by=by)
    assert [str(warning.message) for warning in caught] == [
        "Gross artifacts in 10 of 30 trials get through to the average of 'b', on channel Cz. "
        'Use method="adaptive", or reject those trials first.'
    ]
    assert_close(evokeds["b"].data, erpfast.tl_mean(trials[30:]))
    assert said(trials, "adaptive", by=by) == ""


@pytest.mark.parametrize(("method", "gets_through"), [("mean", True), ("tl", False)])
def test_an_artifact_that_the_average_removes_needs_no_warning(rng, method, gets_through):
    trials = clean(rng, 60)
    trials[7] += 3e-3 * BLINK
    assert (GROSS in said(trials, method)) == gets_through


@pytest.mark.parametrize(("size", "is_gross"), [(60e-6, False), (150e-6, True)])
def test_gross_means_ten_times_the_usual_amplitude(rng, size, is_gross):
    trials = clean(rng, 60)
    trials[:15] += size
    assert (GROSS in said(trials, "mean")) == is_gross


def test_a_large_response_in_a_rare_condition_is_no_artifact(rng):
    trials = clean(rng, 135)
    trials[120:] += 100 * RESPONSE
    assert said(trials, "tl", by=UNEQUAL) == ""


@pytest.mark.parametrize("n_channels", [3, 20])
def test_only_the_good_channels_asked_for_are_checked(rng, n_channels):
    trials = clean(rng, 30, n_channels)
    trials[:10, 1] += 3e-3 * BLINK
    assert "on channel 1." in said(trials, "tl", picks=[1])
    assert said(trials, "tl", picks=[0, 2]) == ""
    epochs = as_epochs(trials[:, :3])
    epochs.info["bads"] = ["Cz"]
    assert said(epochs, "tl") == ""


@pytest.mark.parametrize("referenced", [False, True])
def test_the_rows_that_an_artifact_reaches_are_flagged(rng, referenced):
    trials, by = clean(rng, 60), np.repeat(["a", "b"], 30)
    trials[30:40, 1] += 3e-3 * BLINK
    epochs = as_epochs(trials).set_eeg_reference("average" if referenced else [])
    with pytest.warns(RuntimeWarning, match=GROSS):
        table = erpfast.measure(
            epochs, (0.3, 0.5), picks="Cz", method="tl", by=by, contrast=("a", "b")
        )
    assert table.flag.tolist() == ["", *["gross artifacts get through"] * 2]


@pytest.mark.filterwarnings("ignore:.*Gross artifacts")
def test_a_measure_on_other_channels_is_not_flagged(rng):
    trials = clean(rng, 30)
    trials[:10, 0] += 3e-3 * BLINK
    score = {"score": "mean_amplitude", "window": [0.3, 0.5]}
    measures = {name: score | {"channels": [name]} for name in ("Fp1", "Pz")}
    plan = {"measures": measures, "estimate": {"method": "tl"}, "clean": {"eyes": False}}
    table = erpfast.run_study(plan, epochs={"01": as_epochs(trials)}).measures
    assert dict(zip(table.measure, table.flag, strict=True)) == {
        "Fp1": "gross artifacts get through",
        "Pz": "",
    }


@pytest.mark.parametrize("method", [*PUBLISHED, "adaptive"])
def test_unequal_counts_warn_where_they_bias(rng, method):
    """The expectations of the plain and TL means do not depend on the count."""
    trials, is_biased = blinking(rng), method not in ("mean", "tl", "adaptive")
    text = said(trials, method, by=UNEQUAL)
    assert ("(15 in 'rare', 120 in 'often')" in text and "on channel 0." in text) == is_biased
    assert COUNTS not in said(trials, method, by=np.arange(135) < 60)
    assert COUNTS not in said(trials, method, by=UNEQUAL, picks=[1, 2])


def test_symmetric_artifacts_bias_no_difference(rng):
    trials = clean(rng, 135)
    trials[::5, 0] += np.resize([150e-6, -150e-6], (27, 1)) * BLINK
    assert COUNTS not in said(trials, "trimmed", by=UNEQUAL)
