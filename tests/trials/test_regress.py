import numpy as np
import pandas as pd
import pytest
from helpers import assert_close, make_epochs

import erpfast
from erpfast import regress


def noise(n_trials, n_channels=40, n_times=64, seed=0):
    return erpfast.simulate.noise((n_trials, n_channels, n_times), 100, random_state=seed)


def test_white_noise_gives_least_squares_with_hc3_errors(rng):
    trials, rt = rng.standard_normal((60, 2, 2000)), rng.gamma(4, size=60)
    design = np.c_[np.ones(60), rt]
    shares, flat = np.linalg.pinv(design), trials.reshape(60, -1)
    left_out = (flat - design @ shares @ flat) / (1 - np.diag(design @ shares))[:, None]
    errors = np.sqrt(shares**2 @ left_out**2)
    fit = regress(trials, {"rt": rt})
    assert list(fit.coefficients) == ["intercept", "rt"]
    for term, expected, error in zip(fit.coefficients, shares @ flat, errors, strict=True):
        assert np.abs((fit.coefficients[term].ravel() - expected) / error).max() < 0.15
        np.testing.assert_allclose(fit.errors[term].ravel(), error, rtol=0.08)


@pytest.mark.parametrize("size", [0.5, 3, 1000])
def test_a_slope_is_kept_among_gross_artifacts(rng, size):
    trials, rt = noise(80), rng.standard_normal(80)
    trials[::10] += 100 * noise(8, seed=1)
    wave = size * np.hanning(64)
    with_slope, without = (
        regress(trials + rt[:, None, None] * planted, {"rt": rt}).coefficients["rt"]
        for planted in (wave, 0)
    )
    assert (with_slope - without).mean(axis=0) @ wave / (wave @ wave) == pytest.approx(1, abs=0.04)
    assert without.std() < 1.25 / np.sqrt(72)


def test_errors_match_the_spread_over_repeats(rng):
    trials = noise(40, 600) * rng.lognormal(0, 0.5, (40, 600, 1))
    fit = regress(trials, {"rt": rng.gamma(4, size=40), "kind": pd.Categorical(["a", "b"] * 20)})
    for term in ("intercept", "rt", "kind[b]"):
        assert 0.93 < np.mean(np.abs(fit.coefficients[term]) < 2.03 * fit.errors[term]) < 0.97


def test_units_and_order_do_not_matter(rng):
    trials, rt, order = noise(30, 3), rng.gamma(4, size=30), rng.permutation(30)
    given = trials.copy()
    fit = regress(trials, {"rt": rt})
    other = regress(1e-13 * trials[order], {"rt": 1e3 * rt[order] + 5e4})
    assert_close(1e16 * other.coefficients["rt"], fit.coefficients["rt"], 1e-9)
    assert_close(1e16 * other.errors["rt"], fit.errors["rt"], 1e-9)
    assert (regress(trials, rt[:, None]).coefficients[0] == fit.coefficients["rt"]).all()
    assert (trials == given).all()


def test_flat_trials_do_not_pull_the_response_to_zero(rng):
    trials = noise(60, 4) + 5 * np.hanning(64)
    trials[::4] = 0
    fit = regress(trials, {"rt": rng.standard_normal(60)})
    assert fit.coefficients["intercept"][:, 28:36].mean() == pytest.approx(5, abs=0.3)


def test_epochs_keep_their_baseline_and_reference(rng):
    metadata = pd.DataFrame({"rt": rng.gamma(4, size=40)})
    epochs = make_epochs(rng, metadata=metadata, baseline=(None, 0)).set_eeg_reference()
    fit = regress(epochs, ["event", "rt"])
    assert list(fit.coefficients) == ["intercept", "event[b]", "rt"]
    slope = fit.coefficients["rt"]
    assert (slope.nave, slope.comment, fit.errors["rt"].kind) == (40, "rt", "standard_error")
    assert np.abs(slope.data.mean(axis=0)).max() < 1e-12 * slope.data.max()
    assert np.abs(slope.data[:, :21].mean(axis=1)).max() < 1e-12 * slope.data.max()
    some = regress(epochs, ["event", "rt"], picks=["Ch4", "Ch1"])
    assert_close(some.coefficients["rt"].data, slope.data[[4, 1]])
    assert_close(some.errors["rt"].data, fit.errors["rt"].data[[4, 1]])


def test_trials_with_a_missing_value_are_left_out(rng):
    trials, rt = noise(30, 2), rng.gamma(4, size=30)
    with pytest.warns(RuntimeWarning, match="3 of 30 trials"):
        fit = regress(trials, pd.DataFrame({"rt": pd.array([None] * 3 + list(rt[3:]))}))
    assert_close(fit.coefficients["rt"], regress(trials[3:], {"rt": rt[3:]}).coefficients["rt"])


RT = np.linspace(0.3, 0.9, 20)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"rt": RT, "block": np.ones(20)}, "'block' is constant"),
        ({"rt": RT, "ms": 1000 * RT + 3}, "'ms' repeats 'rt'"),
        ({"rt": RT.astype(str)}, "'rt' holds numbers that are stored as text"),
        ({"word": ["cat", "dog"] * 10}, "'word' holds text"),
        ({"rt": np.r_[np.inf, RT[1:]]}, "'rt' has an infinite value"),
        ({"odd": np.arange(20) == 3}, "'odd' would rest on one trial"),
        ({"rt": RT[1:]}, "each of 20 trials; 'rt' has 19"),
        ({"rt": np.full(20, np.nan)}, "'rt'.* at least 5 trials; got 0"),
        (["rt"], "needs MNE Epochs"),
    ],
)
def test_a_bad_column_is_refused_by_name(design, message):
    with pytest.raises(ValueError, match=message):
        regress(noise(20, 1), design)


def test_a_nan_is_located():
    trials = noise(20, 3)
    trials[7, 2, 5] = np.nan
    with pytest.raises(ValueError, match="trial 7, channel 2, sample 5"):
        regress(trials, {"rt": RT})
