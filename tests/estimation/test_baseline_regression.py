"""Regressing the baseline out, against least squares and against noise of known make-up."""

import mne
import numpy as np
import pytest
from helpers import assert_close
from scipy import signal

from erpfast import average, measure, simulate

TIMES = np.arange(-20, 40) / 100
BASELINE, WINDOW = (-0.2, 0), (0.15, 0.3)
BEFORE, INSIDE = slice(0, 21), slice(35, 51)
RESPONSE = simulate.peaks(TIMES, 0.22, 0.04, 5e-6)


def noise(rng, n_trials, n_channels=1, memory=0.9):
    """Stationary AR(1) noise."""
    steps = 3e-6 * rng.standard_normal((n_trials, n_channels, 160))
    return signal.lfilter([1], [1, -memory], steps)[..., 100:]


def as_epochs(trials, **options):
    info = mne.create_info(trials.shape[1], 100, "eeg")
    return mne.EpochsArray(trials.copy(), info, tmin=-0.2, **options)


def regressed(trials, by, method="mean"):
    evokeds = average(as_epochs(trials), method, by=by, baseline_regression=BASELINE)
    return np.array([evoked.data for evoked in evokeds.values()])


def test_it_agrees_with_least_squares_on_many_trials(rng):
    trials, by = RESPONSE + noise(rng, 4000, 8), np.arange(4000) < 20
    found = np.diff(regressed(trials, by), axis=0)[0, :, 21:30]
    expected = []
    for rows in trials.transpose(1, 0, 2):
        bins = [part.mean(axis=1) for part in np.split(rows[:, BEFORE], [13, 19], axis=1)]
        design = np.c_[by, np.ones(4000), *bins]
        expected.append(np.linalg.lstsq(design, rows[:, 21:30], rcond=None)[0][0])
    assert_close(found, expected, 0.06)


@pytest.mark.parametrize("method", ["mean", "tl", "adaptive"])
def test_a_difference_gets_less_noisy_and_keeps_its_size(rng, method):
    """Each channel is a person. Noise with a short memory gains nothing from subtraction."""
    by = np.arange(40) % 2
    trials = by[:, None, None] * RESPONSE + noise(rng, 40, 200, memory=0.7)
    levels = trials[..., BEFORE].mean(axis=2, keepdims=True)
    subtracted = np.array(list(average(trials - levels, method, by=by).values()))
    new, old = (
        np.diff(x, axis=0)[0, :, INSIDE].mean(1)
        for x in (regressed(trials, by, method), subtracted)
    )
    assert old.var() / new.var() > 1.4
    assert new.mean() == pytest.approx(RESPONSE[0, INSIDE].mean(), rel=0.04)


def test_offsets_of_channels_and_of_trials_are_removed(rng):
    trials, by = RESPONSE + noise(rng, 60, 3), np.arange(60) % 2
    expected = regressed(trials, by)
    assert_close(regressed(trials + np.array([[1e-3], [0], [-2e-3]]), by), expected, 1e-9)
    drifting = regressed(trials + 1e-3 * rng.standard_normal((60, 3, 1)), by)
    assert np.sqrt(np.mean((drifting - RESPONSE) ** 2)) < 3e-6


def test_one_trial_with_an_offset_of_millivolts_loses_it_as_by_subtraction(rng):
    trials, by = RESPONSE + noise(rng, 80, 3), np.arange(80) % 2
    expected = regressed(trials, by)
    trials[0] += 5e-3
    assert_close(regressed(trials, by), expected, 0.1)


def test_one_gross_trial_does_not_bend_the_slopes(rng):
    trials, by = RESPONSE + noise(rng, 80, 3), np.arange(80) % 2
    expected = regressed(trials, by)[1]
    trials[0] += 1000 * noise(rng, 1, 3, memory=0.99)[0]
    with pytest.warns(RuntimeWarning, match="Gross artifacts"):
        assert_close(regressed(trials, by)[1], expected, 0.06)


def test_it_warns_where_the_conditions_differ_before_time_0(rng):
    trials, by = noise(rng, 80, 3), np.arange(80) % 2
    trials[by == 1, 2, 10:21] += 10e-6
    with pytest.warns(RuntimeWarning, match="differ in the baseline, most clearly on 2"):
        regressed(trials, by)


def test_measure_scores_that_estimate(rng):
    epochs, by = as_epochs(RESPONSE + noise(rng, 40, 4)).set_eeg_reference(), np.arange(40) % 2
    options = {"by": by, "picks": [2], "baseline_regression": BASELINE}
    evokeds = average(epochs, **options)
    expected = [1e6 * evoked.data[0, INSIDE].mean() for evoked in evokeds.values()]
    assert_close(measure(epochs, WINDOW, **options).value, expected, 1e-9)
    assert evokeds[0].baseline is None
    assert "baseline_regression=(-0.2, 0.0)" in evokeds[0].info["description"]
    whole = average(epochs, baseline_regression=BASELINE)
    assert np.abs(whole.data.sum(axis=0)).max() < 1e-18


@pytest.mark.filterwarnings("ignore:The conditions differ")  # as one person in a hundred may
def test_the_errors_of_conditions_and_of_their_difference_are_right(rng):
    options = {"by": np.arange(40) < 15, "contrast": (True, False), "method": "mean", "picks": [0]}
    # A short baseline, whose noise is much of each condition's error and none of the difference's.
    options |= {"n_boot": 50, "baseline_regression": (-0.02, 0)}
    tables = np.array(
        [
            measure(as_epochs(noise(rng, 40, memory=0)), WINDOW, **options)[["value", "sme"]]
            for _ in range(300)
        ]
    )
    values, errors = tables.T
    np.testing.assert_allclose(np.sqrt(np.mean(errors**2, axis=1)), values.std(axis=1), rtol=0.12)


def test_errors(rng):
    trials = noise(rng, 20)
    unstated = trials - trials[..., BEFORE].mean(axis=2, keepdims=True)
    for data, window, message in [
        (trials, BASELINE, "needs MNE Epochs"),
        (as_epochs(trials, baseline=BASELINE), BASELINE, "baseline=None"),
        (as_epochs(unstated), BASELINE, "baseline=None"),
        (as_epochs(trials), (-200, 0), "Times are in seconds"),
        (as_epochs(trials), (-0.01, 0), "3 samples or more"),
        (as_epochs(trials), True, r"must be \(start, stop\)"),
        (as_epochs(trials[:3]), BASELINE, "at least 4 trials"),
    ]:
        with pytest.raises(ValueError, match=message):
            average(data, baseline_regression=window)
