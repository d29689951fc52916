"""The jackknife over people, and matched noise."""

import numpy as np
import pytest
from helpers import assert_close
from scipy import stats

from erpfast._stats.comparable import N_DRAWS, Excerpt, jackknifed, with_matched_noise
from erpfast._stats.design import Design

TIMES = np.arange(0.0, 400, 10)


def excerpt(rng, score, noise, at=200, times=TIMES):
    wave = 5 * np.exp(-0.5 * ((times - at) / 40) ** 2)
    draws = noise * rng.standard_normal((1 + N_DRAWS, len(times)))
    return Excerpt(score, 1, 0.5, times, wave + draws[0], draws[1:])


def test_the_jackknife_gives_millers_t(rng):
    """Miller, Patterson and Ulrich (1998), equation 2."""
    people = [[excerpt(rng, "area_latency", 2, at) for at in (200, 220)] for _ in range(12)]
    waves, score = np.array([[e.wave for e in row] for row in people]), people[0][0].evaluate
    without = np.array([np.diff(score(np.delete(waves, i, 0).mean(0)))[0] for i in range(12)])
    values = jackknifed(people, Design.of(12, {}, {}, {}))
    assert_close(
        stats.ttest_rel(values[:, 1], values[:, 0]).statistic,
        without.mean() / np.sqrt(11 / 12 * np.square(without - without.mean()).sum()),
    )


def test_the_jackknife_keeps_groups_apart_and_takes_any_rate(rng):
    axes = TIMES, np.arange(0.0, 400, 4)
    people = [[excerpt(rng, "area_latency", 0, at, t)] for at in (180, 210) for t in axes]
    values = jackknifed(people, Design.of(4, {}, {"group": "aabb"}, {}))
    np.testing.assert_allclose(values[:, 0], [180, 180, 210, 210], atol=0.1)


@pytest.mark.parametrize("cause", ["group", "wave", "covariate"])
def test_matched_noise_takes_away_the_difference_that_noise_makes(rng, cause):
    is_noisy = np.tile(np.arange(200)[:, None] < 100, 2)
    between, covariates = {"group": is_noisy[:, 0].astype(str)}, {}
    if cause == "wave":
        is_noisy = np.tile([True, False], (200, 1))
    elif cause == "covariate":
        between, covariates = {}, {"age": 30.0 * is_noisy[:, 0] + rng.random(200)}
    people = [[excerpt(rng, "peak_amplitude", 1 + noisy) for noisy in row] for row in is_noisy]
    plain = np.array([[e.wave.max() for e in row] for row in people])
    matched = with_matched_noise(people, Design.of(200, {}, between, covariates))
    assert plain[is_noisy].mean() - plain[~is_noisy].mean() > 1.1
    assert abs(matched[is_noisy].mean() - matched[~is_noisy].mean()) < 0.25
    assert matched[is_noisy].mean() == pytest.approx(plain[is_noisy].mean(), abs=0.1)
