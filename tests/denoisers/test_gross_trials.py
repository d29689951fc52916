"""One gross trial cannot wreck a fit: it is left out, and the user is told."""

import numpy as np
import pytest
from helpers import assert_close, noisy_trials

import erpfast
from erpfast import simulate

KINDS = [erpfast.ERPSUB, erpfast.RegularizedSOBI, erpfast.EASA, erpfast.WaSDe]
LEFT_OUT = r"fitted without 1 of 30 trials, which hold gross artifacts \(trial 7\)"


@pytest.fixture
def x(rng):
    x = noisy_trials(rng)
    x[7] += 5e-3 * rng.standard_normal(x.shape[1:])
    return x


@pytest.mark.parametrize("kind", KINDS)
def test_the_fit_is_that_of_the_other_trials(x, kind):
    labels = np.arange(30) % 2
    expected = kind().fit(np.delete(x, 7, axis=0), np.delete(labels, 7))
    with pytest.warns(RuntimeWarning, match=LEFT_OUT):
        assert_close(kind().fit(x, labels).transform(x[0]), expected.transform(x[0]))
    with pytest.warns(RuntimeWarning, match=LEFT_OUT):
        found = erpfast.denoise(x, kind(), by=labels, folds=None)
    assert_close(found, expected.transform(x))


@pytest.mark.parametrize("kind", KINDS[:3])
def test_the_average_still_takes_every_trial_and_picks_change_nothing(x, kind):
    expected = kind().fit(np.delete(x, 7, axis=0)).transform(erpfast.tl_mean(x))
    with pytest.warns(RuntimeWarning, match=LEFT_OUT):
        assert_close(erpfast.average(x, "tl", denoiser=kind(), picks=[2]), expected[[2]])


@pytest.mark.parametrize("kind", [erpfast.ERPSUB, erpfast.EASA])
@pytest.mark.parametrize(
    ("channels", "power", "is_gross"),
    [(slice(None), 400, False), (slice(None), 600, True), (0, 4000, False), (0, 6000, True)],
)
def test_the_limits(rng, kind, channels, power, is_gross, recwarn):
    x = np.sin(np.arange(400) / 9) + rng.standard_normal((30, 16, 400))
    x /= x.std(axis=2, keepdims=True)
    x[7, channels] *= np.sqrt(power)
    kind().fit(x)
    assert any("fitted without" in str(warning.message) for warning in recwarn) == is_gross


@pytest.mark.parametrize("kind", KINDS)
def test_ordinary_blinks_stay_in(kind, recwarn):
    kind().fit(simulate.recording(n_channels=8, artifacts=0.3).trials)
    assert not recwarn


def test_a_condition_that_loses_its_only_trial_is_no_obstacle(x):
    with pytest.warns(RuntimeWarning, match=LEFT_OUT):
        model = erpfast.ERPSUB().fit(x, np.arange(30) != 7)
    assert_close(model.filters_, erpfast.ERPSUB().fit(np.delete(x, 7, axis=0)).filters_)


def test_the_wiener_filter_withstands_it_unaided(x):
    expected = erpfast.average(np.delete(x, 7, axis=0), "adaptive", denoiser="wiener")
    assert_close(erpfast.average(x, "adaptive", denoiser="wiener"), expected, 0.05)
