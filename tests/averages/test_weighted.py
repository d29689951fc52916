import numpy as np
import pytest
import twins
from helpers import assert_close, noisy_trials

from erpfast import weighted_mean

both = pytest.mark.parametrize("variance", ["residual", "total"])


@both
def test_formula(rng, variance):
    x = noisy_trials(rng) * rng.uniform(1, 1.5, (30, 6, 1))
    assert_close(weighted_mean(x, variance=variance), twins.weighted_mean(x, variance))


@both
@pytest.mark.parametrize("fault", ["zero", "constant", "faint", "stuck"])
def test_a_flat_or_saturated_trial_gets_no_weight(rng, variance, fault):
    x = noisy_trials(rng)
    if fault == "stuck":
        x[4, 2, 20:] = 3.2e-3
    else:
        x[4, 2] = {"zero": 0, "constant": 1e-3, "faint": x[4, 2] / 100}[fault]
    with pytest.warns(RuntimeWarning, match="trial 4 on channel 2"):
        result = weighted_mean(x, variance=variance)
    assert_close(result[2], twins.weighted_mean(np.delete(x, 4, axis=0), variance)[2])
    assert_close(result[:2], twins.weighted_mean(x[:, :2], variance))


@both
def test_a_channel_that_is_flat_in_most_trials_uses_the_rest(rng, variance):
    x = noisy_trials(rng)
    x[:20, 0] = 0
    with pytest.warns(RuntimeWarning, match="20 flat or saturated"):
        assert_close(
            weighted_mean(x, variance=variance)[0], twins.weighted_mean(x[20:], variance)[0]
        )


@both
def test_one_trial_and_identical_trials(rng, variance):
    x = noisy_trials(rng)[:1]
    for copies in (1, 5):
        assert_close(weighted_mean(np.repeat(x, copies, axis=0), variance=variance), x[0])


def test_only_the_total_variance_shrinks_the_response(rng):
    truth = np.sin(np.linspace(0, 6, 30))
    x = truth + rng.standard_normal((4000, 1, 30)).cumsum(axis=2) / 2
    with pytest.warns(RuntimeWarning, match="no weight"):
        total = weighted_mean(x, variance="total")[0] @ truth / (truth @ truth)
        residual = weighted_mean(x)[0] @ truth / (truth @ truth)
    assert total < 0.8
    assert residual == pytest.approx(1, abs=0.04)
