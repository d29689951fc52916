"""Intervals and tests against SciPy, and against how often they hold a known truth."""

import mne
import numpy as np
import pytest
from scipy import stats

from erpfast import measure, simulate
from erpfast._stats.bands import half_width
from erpfast._stats.intervals import percentile_interval
from erpfast._stats.resampling import SamplingDistribution

TIMES = np.arange(-10, 50) / 100
WINDOW = (0.1, 0.4)
INSIDE = slice(20, 51)


def as_epochs(trials):
    return mne.EpochsArray(1e-6 * trials[:, None], mne.create_info(1, 100, "eeg"), tmin=-0.1)


def two_conditions(rng):
    """In µV. The smaller is the noisier, so that Welch's test differs from Student's."""
    noise = simulate.noise((52, 60), 100, random_state=rng)
    return 1 + 6 * noise[:12], 2 * noise[12:]


def contrast_table(first, second, window=WINDOW, **options):
    epochs, by = as_epochs(np.vstack([first, second])), ["a"] * len(first) + ["b"] * len(second)
    return measure(epochs, window, picks=[0], by=by, contrast=("a", "b"), **options)


def test_the_mean_gets_students_and_welchs_tests(rng):
    first, second = two_conditions(rng)
    a, b = first[:, INSIDE].mean(axis=1), second[:, INSIDE].mean(axis=1)
    tests = stats.ttest_1samp(a, 0), stats.ttest_1samp(b, 0), stats.ttest_ind(a, b, equal_var=False)
    expected = [[*test.confidence_interval(), test.pvalue] for test in tests]
    table = contrast_table(first, second, method="mean", n_boot=2)
    np.testing.assert_allclose(table[["ci_low", "ci_high", "p"]], expected, rtol=1e-9)


def test_a_refit_comes_to_the_same_tests(rng):
    first, second = two_conditions(rng)
    exact, refitted = (
        contrast_table(first, second, method=method, n_boot=1500)
        for method in ("mean", lambda trials: trials.mean(axis=0))
    )
    widths = [table.ci_high - table.ci_low for table in (refitted, exact)]
    # The draws are the same, so their luck is what sets the SME apart from its expectation.
    luck = exact.sme[0] / (first[:, INSIDE].mean(axis=1).std() / np.sqrt(12))
    assert widths[0][0] == pytest.approx(luck * widths[1][0], rel=1e-9)
    np.testing.assert_allclose(*widths, rtol=0.05)


def test_the_trimmed_mean_of_one_sample_gets_yuens_test(rng):
    first, second = (x[:, 30] for x in np.split(simulate.noise((100, 60), 100), [40]))
    first = 0.5 + 2 * first
    waves = (np.outer(x, TIMES >= 0) for x in (first, second))
    row = contrast_table(*waves, method="trimmed").iloc[2]
    yuen = stats.ttest_ind(first, second, equal_var=False, trim=0.2)
    low, high = yuen.confidence_interval()
    assert row.value == pytest.approx((low + high) / 2)
    assert row.ci_high - row.ci_low == pytest.approx(high - low, rel=0.01)
    assert row.p == pytest.approx(yuen.pvalue, rel=0.1)


@pytest.mark.parametrize(
    ("score", "truth", "most"),
    [
        ("peak_amplitude", 10, 1),  # these two allow for the bias of noise, and so are wide
        ("onset_latency", 250 - 40 * np.sqrt(2 * np.log(2)), 1),
        ("peak_latency", 250, 0.985),
        ("area_latency", 250, 0.985),
    ],
)
def test_other_scores_get_an_interval_that_holds_but_no_p(rng, score, truth, most):
    response = simulate.peaks(TIMES, 0.25, 0.04, 10)
    shapes = simulate.peaks(TIMES, 0.25, 0.04, 1)[0], np.gradient(response[0])
    epochs = as_epochs(response + rng.standard_normal((12 * 250, 2)) @ np.array(shapes))
    options = {"score": score, "n_boot": 300, "method": "tl", "by": np.arange(12 * 250) // 12}
    table = measure(epochs, WINDOW, picks=[0], **options)
    assert table.p.isna().all()
    assert 0.92 < np.mean((table.ci_low <= truth) & (truth <= table.ci_high)) <= most


@pytest.mark.parametrize(("polarity", "sign"), [("positive", 1), ("negative", -1)])
def test_a_peak_that_stays_in_place_gets_about_students_interval(rng, polarity, sign):
    """The band's width comes from 1,000 random flips of only 10 trials."""
    heights = sign * (20 + rng.standard_normal(10))
    epochs = as_epochs(heights[:, None] * simulate.peaks(TIMES, 0.25, 0.04, 1))
    options = {"score": "peak_amplitude", "polarity": polarity, "method": "mean"}
    row = measure(epochs, WINDOW, picks=[0], **options).iloc[0]
    low, high = stats.ttest_1samp(heights, 0).confidence_interval()
    assert 1 - 1e-9 < (row.ci_high - row.ci_low) / (high - low) < 1.1
    assert row.ci_high + row.ci_low == pytest.approx(low + high)


def test_the_peak_of_pure_noise_is_not_shown_to_differ_from_zero(rng):
    epochs, by = as_epochs(simulate.noise((3000, 60), 100, random_state=rng)), np.arange(3000) // 30
    table = measure(epochs, WINDOW, picks=[0], score="peak_amplitude", by=by, n_boot=50)
    assert (table.value > 0).mean() > 0.9
    assert (table.ci_low > 0).mean() <= 0.06


def test_trials_without_weight_give_no_degrees_of_freedom(rng):
    trials = simulate.noise((12, 60), 100, "white", random_state=rng)
    trials[:4] *= 1000
    row = measure(as_epochs(trials), WINDOW, picks=[0], method="adaptive", n_boot=50_000).iloc[0]
    t = (row.ci_high - row.value) / (row.sme * np.sqrt(12 / 11))
    assert t == pytest.approx(stats.t.ppf(0.975, 7), rel=0.025)


def test_the_percentiles_of_few_bootstraps_hold_a_new_one_as_often_as_they_claim(rng):
    intervals = [percentile_interval(drawn, 1e6) for drawn in rng.random((1000, 100))]
    assert np.diff(intervals).mean() == pytest.approx(0.95, abs=0.003)


def test_the_percentiles_are_widened_to_the_t_interval():
    """A bootstrap of 8 trials has 7 / 8 of the true variance."""
    drawn = np.sqrt(7 / 8) * stats.norm.ppf(np.arange(1, 10_000) / 10_000)
    np.testing.assert_allclose(percentile_interval(drawn, 7), stats.t.interval(0.95, 7), rtol=1e-3)


def test_no_bootstraps_give_no_errors_and_few_trials_a_flag(rng):
    first, second = two_conditions(rng)
    table = contrast_table(first, second, n_boot=0)
    assert table[["sme", "ci_low", "ci_high", "p"]].isna().all(axis=None)
    few = "the error rests on few trials (9)"
    assert contrast_table(first[:9], second[:10]).flag.tolist() == [few, "", few]


@pytest.mark.parametrize("is_refitted", [False, True])
@pytest.mark.parametrize("counts", [(10,), (10, 30)], ids=str)
def test_bands_hold_the_truth_as_often_as_they_claim(rng, counts, is_refitted):
    weights, inside = np.array([1.0, -1.0])[: len(counts)], []
    for _ in range(400):
        groups = [rng.standard_normal((n, 40)).cumsum(axis=1)[:, 10:] for n in counts]
        groups = [x - x.mean(axis=1, keepdims=True) for x in groups]
        centred, freedom = tuple(x - x.mean(axis=0) for x in groups), np.subtract(counts, 1.0)
        spread = SamplingDistribution(freedom, centred)
        if is_refitted:
            drawn = [x[rng.integers(len(x), size=(100, len(x)))].mean(axis=1) for x in centred]
            spread = SamplingDistribution(freedom, bootstraps=np.array(drawn))
        distance = np.abs(weights @ [x.mean(axis=0) for x in groups])
        pointwise, simultaneous = (
            distance <= half_width(spread, weights, band, rng)
            for band in ("pointwise", "simultaneous")
        )
        inside.append([pointwise.mean(), simultaneous.all()])
    pointwise, simultaneous = np.mean(inside, axis=0)
    assert pointwise == pytest.approx(0.95, abs=0.015)
    assert 0.92 < simultaneous < (1 if is_refitted else 0.98)  # refits get Bonferroni's bound


def test_a_wave_that_moves_as_one_needs_no_wider_band(rng):
    trials = rng.standard_normal((200, 1)) * np.linspace(1, 2, 50)
    spread = SamplingDistribution(np.array([199.0]), (trials - trials.mean(axis=0),))
    expected = stats.t.ppf(0.975, 199) * stats.sem(trials)
    np.testing.assert_allclose(half_width(spread, np.ones(1), "simultaneous", rng), expected, 0.07)
