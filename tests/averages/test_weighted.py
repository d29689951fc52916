from itertools import product

import numpy as np
import pytest
import twins
from helpers import assert_close, noisy_trials

from erpfast import simulate, weighted_mean

both = pytest.mark.parametrize("variance", ["residual", "total"])
TIMES = np.arange(-20, 60) / 100


def bump(centre, width):
    return np.exp(-0.5 * ((TIMES - centre) / width) ** 2)


def recording(rng, amplitude, kind="pink", n_channels=2):
    """Forty trials of a response under noise of unit size."""
    noise = simulate.noise((40, n_channels, len(TIMES)), 100, kind, random_state=rng)
    return amplitude * bump(0.35, 0.07) + noise


def artifacts(rng, kind, n):
    sizes = rng.uniform(0.7, 1.4, (n, 1, 1))
    if kind == "noise":
        return sizes * rng.standard_normal((n, 2, len(TIMES)))
    if kind == "blinks":
        return sizes * bump(rng.uniform(-0.2, 0.6, (n, 1, 1)), 0.06)
    return sizes * bump(0.4, {"locked blinks": 0.08, "locked drifts": 0.5}[kind])


@both
def test_formula(rng, variance):
    x = noisy_trials(rng) * rng.uniform(1, 1.5, (30, 6, 1))
    assert_close(weighted_mean(x, variance=variance), twins.weighted_mean(x, variance))


@both
@pytest.mark.parametrize("fault", ["zero", "constant", "faint", "stuck", "clipped"])
def test_a_flat_or_saturated_trial_gets_no_weight(rng, variance, fault):
    x = noisy_trials(rng)
    if fault == "stuck":
        x[4, 2, 20:] = 3.2e-3
    elif fault == "clipped":
        x[4, 2] = np.clip(1e-2 * np.sin(np.linspace(0, 9, 96)), -3.2e-3, 3.2e-3)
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
    total = weighted_mean(x, variance="total")[0] @ truth / (truth @ truth)
    residual = weighted_mean(x)[0] @ truth / (truth @ truth)
    assert total < 0.8
    assert residual == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("kind", ["noise", "blinks", "locked blinks", "locked drifts"])
@pytest.mark.parametrize("amplitude", [0, 3])
def test_clean_trials_among_artifacts_keep_their_weight(rng, kind, amplitude):
    # Under noise throughout, a few quiet trials can be told from dead ones only by a response.
    counts = [1, 12, 20, 24, 36] if kind == "noise" else [1, 12, 20, 24, 36, 39]
    for count, size, colour in product(counts, [3, 5, 20, 300, 1e5], ["white", "pink"]):
        x = recording(rng, amplitude, colour)
        x[:count] += size * artifacts(rng, kind, count)
        assert_close(weighted_mean(x), twins.weighted_mean(x, "residual"), 1e-9)


def test_three_clean_trials_are_known_by_their_response(rng):
    x = recording(rng, 6)
    x[3:] += 300 * artifacts(rng, "noise", 37)
    assert_close(weighted_mean(x), twins.weighted_mean(x, "residual"))


def test_clean_trials_among_drifting_ones_are_not_hiss(rng):
    x = recording(rng, 0)
    x[:28] += 50 * rng.standard_normal((28, 2, len(TIMES))).cumsum(axis=2)
    assert_close(weighted_mean(x), twins.weighted_mean(x, "residual"))


def test_coarse_clean_trials_among_noisy_ones_are_not_stuck(rng):
    x = 4 * np.sin(np.linspace(0, 9, 80) + rng.uniform(0, 1, (40, 2, 1)))
    x[:10] += 50 * artifacts(rng, "noise", 10)
    assert_close(weighted_mean(x.round()), twins.weighted_mean(x.round(), "residual"))


@both
@pytest.mark.parametrize("hiss", [0.05, 1e-3, 1e-12])
@pytest.mark.parametrize(
    ("count", "amplitude", "colour"),
    [(1, 0, "white"), (3, 0, "white"), (16, 0, "pink"), (16, 2, "white"), (28, 4, "pink")],
    ids=["alone", "few", "rough", "no response", "most"],
)
def test_a_dead_electrodes_hiss_gets_no_weight(rng, variance, hiss, count, amplitude, colour):
    x = recording(rng, amplitude, colour, n_channels=1)
    x[:count] = 5 + hiss * rng.standard_normal(x[:count].shape)
    with pytest.warns(RuntimeWarning, match=f"to {count} flat"):
        result = weighted_mean(x, variance=variance)
    assert_close(result, twins.weighted_mean(x[count:], variance))


def test_dead_clean_and_noisy_trials_on_one_channel(rng):
    x = recording(rng, 3)
    x[:2] = 1e-2 * rng.standard_normal(x[:2].shape)
    x[16:] += 50 * artifacts(rng, "noise", 24)
    with pytest.warns(RuntimeWarning, match="to 2 flat"):
        assert_close(weighted_mean(x), twins.weighted_mean(x[2:], "residual"))


def test_real_recordings_keep_the_papers_numbers(shared):
    for file in (shared / "recordings").glob("*.npz"):
        x = np.load(file)["data"].astype(float)
        assert_close(weighted_mean(x, variance="total"), twins.weighted_mean(x, "total"))
