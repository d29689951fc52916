import adaptive_twin
import numpy as np
import pytest
from helpers import assert_close, make_epochs, noisy_trials
from scipy.signal import resample_poly

import erpfast
from erpfast import adaptive_mean, simulate
from erpfast._api.inputs import open_data
from erpfast._averages import AVERAGES
from erpfast._averages.adaptive import adaptive_means
from erpfast._averages.bands import running_mean
from erpfast._core.conditions import Conditions
from erpfast._denoisers.cosine_bands import Bands
from erpfast._estimate.averaging import average_conditions
from erpfast._estimate.estimator import Estimator
from erpfast._estimate.waveforms import estimate


def gain(noises):
    """The truth is zero, which is as good as any, since the estimate moves with it."""
    errors = [(np.sum(x.mean(axis=0) ** 2), np.sum(adaptive_mean(x) ** 2)) for x in noises]
    return np.divide(*np.sum(errors, axis=0))


@pytest.mark.parametrize("n_times", [1, 2, 13, 14, 60, 151, 1000])
def test_bands_join_exactly(rng, n_times):
    bands, spectra = Bands(n_times, 8, 3), rng.standard_normal((3, 2, n_times))
    assert_close(bands.join([bands.split(spectra, b) for b in range(len(bands))]), spectra)


def test_running_mean(rng):
    x = rng.random(9)
    assert_close(running_mean(x, 2), [x[max(i - 2, 0) : i + 3].mean() for i in range(9)])


@pytest.mark.parametrize("shape", [(20, 1, 30), (24, 5, 96), (13, 9, 257)])
@pytest.mark.parametrize("rare_response", [0, 30])
def test_it_equals_its_twin(rng, instruction_set, shape, rare_response):
    x = simulate.noise(shape, 100, random_state=rng) * rng.lognormal(0, 0.4, (*shape[:2], 1))
    x[1:4, 0, 5:15] += [[5], [30], [3000]]
    labels = np.repeat([0, 1, 2], [len(x) - 7, 5, 2])
    x[labels == 1] += rare_response * np.hanning(shape[2])
    assert_equal_to_twin(x, labels)


def test_it_equals_its_twin_where_it_falls_back_in_part(rng):
    x = rng.standard_normal((24, 5, 96)).cumsum(axis=2)
    x[:, 0] += rng.lognormal(0, 0.75, (24, 1)) * 20 * np.sin(np.arange(96) / 9)
    assert_equal_to_twin(x, np.arange(24) % 2)


def assert_equal_to_twin(x, labels):
    twins = adaptive_twin.adaptive_means(x, labels)
    for method, twin in zip(("adaptive-0.2", "adaptive"), twins, strict=True):
        averages = erpfast.average(x, method, by=labels)
        np.testing.assert_allclose([averages[i] for i in range(len(twin))], twin, atol=1e-5)


def test_any_response_is_kept_whole(rng):
    x, response = noisy_trials(rng, amplitude=0), 1e-4 * rng.standard_normal((6, 96))
    assert_close(adaptive_mean(x + response), adaptive_mean(x) + response, 1e-3)
    assert_close(adaptive_mean(x + 1e-3) - 1e-3, adaptive_mean(x), 1e-8)
    assert_close(adaptive_mean(-x), -adaptive_mean(x), 1e-10)


def test_each_channel_may_have_its_own_unit(rng):
    x, units = noisy_trials(rng), 10.0 ** rng.integers(-9, 3, (6, 1))
    assert_close(adaptive_mean(x * units) / units, adaptive_mean(x), 1e-10)


SPECTRA = {
    "white": np.eye(120),
    "random walk": np.triu(np.ones((120, 120))),
    "slow rhythm": np.vstack([np.eye(120), 5 * np.cos(np.arange(120) / 4 + np.c_[[0, 1.57]])]),
    "fast rhythm": np.vstack([np.eye(120), 5 * np.cos(np.arange(120) * 2 + np.c_[[0, 1.57]])]),
    "ramp": np.vstack([np.eye(120), np.arange(120) / 4]),
}


@pytest.mark.parametrize("spectrum", SPECTRA)
@pytest.mark.parametrize(("n_conditions", "n_channels", "repeats"), [(1, 8, 40), (3, 1, 60)])
def test_little_is_lost_on_gaussian_noise(rng, spectrum, n_conditions, n_channels, repeats):
    """A Gaussian mean is independent of the residuals, so any step away from it adds error."""
    mixing, labels, added = SPECTRA[spectrum], np.arange(12 * n_conditions) % n_conditions, []
    for _ in range(repeats):
        x = rng.standard_normal((len(labels), n_channels, len(mixing))) @ mixing
        for label, wave in erpfast.average(x, "adaptive", by=labels).items():
            added.append(np.mean((wave - x[labels == label].mean(axis=0)) ** 2))
    assert np.mean(added) < 0.04 * np.sum(mixing**2, axis=0).mean() / 12


def share_kept(signal, noise):
    mean = signal.mean(axis=0)
    pair = adaptive_mean(signal + noise) + adaptive_mean(signal - noise)
    return np.sum(pair * mean) / np.sum(2 * mean**2)


def test_a_skewed_response_keeps_its_mean_amplitude(rng):
    data = simulate.recording(n_trials=200, snr=10, artifacts=0)
    signal = rng.lognormal(0, 0.75, (200, 1, 1)) * data.truth
    assert 0.9 < share_kept(signal, data.trials - data.truth) < 1.02


def test_a_slow_artifact_does_not_pass_for_a_large_response(rng):
    times, errors = np.linspace(0, 1, 128), []
    response = simulate.peaks(times, 0.2, 0.03, 15) + simulate.peaks(times, 0.7, 0.2, 20)
    for _ in range(30):
        x = rng.standard_normal((30, 1, 128)).cumsum(axis=2) + 2 * rng.standard_normal((30, 1, 128))
        clean = x[4:].mean(axis=0)
        x[:4] += 100 * np.sin(np.pi * times / 1.4)
        errors.append([np.var(adaptive_mean(x + response) - response), np.var(clean)])
    assert np.divide(*np.sum(errors, axis=0)) < 2


@pytest.mark.parametrize("hum", [0, 3e-4])
def test_a_blink_in_three_trials_of_ten_stays_out(rng, hum):
    data = simulate.recording(artifacts=0)
    blink = np.exp(-np.arange(16) / 4)[:, None] * simulate.peaks(data.times, 0.3, 0.06, 150e-6)
    noise = data.trials - data.truth
    noise += hum * np.sin(2 * np.pi * (50 * data.times + rng.random((60, 1, 1))))
    assert share_kept((np.arange(60) < 18)[:, None, None] * blink, noise) < 0.08


def test_a_spike_of_one_sample_shows_that_the_trials_are_not_gaussian():
    x = simulate.noise((30, 1, 320), 250)
    x[3, 0, 101] += 60
    assert abs(adaptive_mean(x)[0, 101] - np.delete(x, 3, axis=0)[:, 0, 101].mean()) < 0.5


def test_conditions_that_leave_each_trial_alone_in_its_cell_are_still_weighted(rng):
    x = simulate.noise((40, 4, 100), 100) * rng.choice([1, 2.5], (40, 1, 1))
    halves = {index: np.sort(rng.permutation(40)[:20]) for index in range(12)}
    averaged = average_conditions(AVERAGES["adaptive"], x, Conditions.of(halves))
    plain = np.array([x[rows].mean(axis=0) for rows in halves.values()])
    assert np.sum(plain**2) > 1.5 * np.sum(averaged.averages.waveforms**2)


@pytest.mark.parametrize("size", [1, 10])
@pytest.mark.parametrize(("frequency", "n_channels"), [(50, 1), (60, 8), (49.7, 8)])
def test_mains_hum_does_not_steer_the_weights(rng, size, frequency, n_channels):
    phases = rng.random((160 // n_channels, 30, 1, 1))
    hums = size * np.sin(2 * np.pi * (frequency * np.arange(233) / 250 + phases))
    noises = (simulate.noise((30, n_channels, 233), 250, random_state=rng) + hum for hum in hums)
    assert gain(noises) > (0.99 if size == 10 else 0.95)


@pytest.mark.parametrize("n_trials", [3, 4, 6])
def test_among_few_trials_one_whose_hum_is_out_of_phase_is_no_artifact(rng, n_trials):
    hums = 10 * np.sin(2 * np.pi * (np.arange(200) / 4 + rng.random((150, n_trials, 1, 1))))
    noises = (simulate.noise((n_trials, 4, 200), 200, random_state=rng) + hum for hum in hums)
    assert gain(noises) > 0.98


@pytest.mark.parametrize("size", [1e2, 1e6, 1e30, 1e200])
def test_a_condition_of_two_trials_survives_an_artifact_of_any_size(size):
    x = simulate.noise((42, 4, 100), 100)
    clean = x[41].copy()
    x[40] += size * np.hanning(100)
    rare = erpfast.average(x, "adaptive", by=np.arange(42) >= 40)[True]
    assert np.mean(rare**2) < 1.2 * np.mean(clean**2)


@pytest.mark.parametrize("size", [3, 30, 1e4])
@pytest.mark.parametrize("n_rare", [2, 4, 15])
def test_a_large_response_in_a_rare_condition_is_kept(size, n_rare):
    x, is_rare = simulate.noise((100, 6, 100), 100), np.arange(100) < n_rare
    x[is_rare] += size * np.hanning(100)
    error = erpfast.average(x, "adaptive", by=is_rare)[True] - size * np.hanning(100)
    assert np.mean(error**2) < 1.3 * np.mean((x[is_rare].mean(0) - size * np.hanning(100)) ** 2)


def test_unequal_counts_with_blinks_make_no_effect(rng):
    is_rare, effects = np.arange(135) < 15, []
    for _ in range(300):
        x = simulate.noise((135, 2, 64), 64, random_state=rng)
        x += 8 * (rng.random((135, 1, 1)) < 0.2) * np.hanning(64)
        averages = erpfast.average(x, "adaptive", by=is_rare)
        effects.append((averages[True] - averages[False])[0, 24:40].mean())
    assert abs(np.mean(effects)) < 0.15 * np.std(effects)


def test_the_effective_count_leaves_out_the_artifacts():
    x = simulate.noise((60, 4, 100), 100, "white")
    x[:10] *= 100
    rows = [np.arange(30), np.arange(30, 60)]
    fit = adaptive_means(x, rows, n_teaching=2, with_deviations=False)
    np.testing.assert_allclose(fit.effective_trials, [20, 30], rtol=0.05)


@pytest.mark.parametrize("unit", [1e-300, 1e-160, 1e160, 1e300])
def test_units_whose_squares_do_not_fit_in_a_float(rng, unit):
    x = noisy_trials(rng)
    assert_close(adaptive_mean(x * unit) / unit, adaptive_mean(x), 1e-6)


def test_no_length_of_epoch_amplifies_the_noise(rng):
    gains = {n: gain([rng.standard_normal((6, 24, n))]) for n in range(8, 130)}
    assert min(gains.values()) > 0.95, min(gains, key=gains.get)


def test_an_empty_stop_band_does_no_harm(rng):
    noises = (resample_poly(rng.standard_normal((30, 8, 60)), 16, 1, axis=2) for _ in range(5))
    assert gain(x[..., 100:-100] for x in noises) > 0.93


@pytest.mark.parametrize("size", [30, 100, 1e3, 1e9])
@pytest.mark.parametrize("fault", ["trials", "channel", "moment"])
def test_one_sided_artifacts_cost_little_more_than_their_trials(rng, size, fault):
    x = simulate.noise((30, 8, 128), 128)
    clean = x[6:].mean(axis=0)
    x[{"trials": np.s_[:6], "channel": np.s_[:6, 3], "moment": np.s_[:6, :, 40:60]}[fault]] += size
    assert np.sum(adaptive_mean(x) ** 2) < 1.5 * np.sum(clean**2)


@pytest.mark.parametrize("hiss", [0, 0.01])
def test_dead_trials_do_not_shrink_the_response(rng, hiss):
    truth = np.sin(np.linspace(0, 9, 128)) * np.ones((4, 1))
    x = truth + simulate.noise((200, 4, 128), 128, "white")
    x[:30], x[30:60, 0] = hiss * rng.standard_normal((30, 4, 128)), 0
    x[60:90, 1] = hiss * rng.standard_normal((30, 128))
    kept = np.sum(adaptive_mean(x) * truth, axis=1) / np.sum(truth**2, axis=1)
    np.testing.assert_allclose(kept, 1, atol=0.03)


def test_the_good_trials_of_a_mostly_noisy_electrode_are_not_taken_for_dead():
    x = simulate.noise((30, 8, 128), 128)
    x[:18, 0] *= 100
    assert gain([x]) > 3


@pytest.mark.parametrize("n_channels", [1, 2, 8])
def test_clean_trials_among_mostly_noisy_ones_are_not_taken_for_dead(n_channels):
    x = simulate.noise((10, 30, n_channels, 128), 128)
    x[:, :17] *= 30
    assert gain(x) > 3


@pytest.mark.parametrize("n_channels", [1, 8])
@pytest.mark.parametrize(("amplitude", "hiss"), [(1, 0.03), (0.1, 0.003)])
def test_nearly_half_the_trials_may_be_dead(rng, n_channels, amplitude, hiss):
    truth = amplitude * np.sin(np.linspace(0, 9, 512))
    x = truth + simulate.noise((200, n_channels, 512), 128, "white")
    x[:90] = hiss * rng.standard_normal(x[:90].shape)
    assert np.mean(adaptive_mean(x) * truth) / np.mean(truth**2) == pytest.approx(1, abs=0.15)


def test_drifting_offsets_do_not_cost_the_waveform(rng):
    x = noisy_trials(rng)
    plain, drifting = adaptive_mean(x), adaptive_mean(x + 1e-3 * rng.standard_normal((30, 6, 1)))
    assert (drifting - plain).var(axis=1).mean() < 0.05 * x.var(axis=0).mean() / len(x)


def test_a_baseline_is_kept(rng):
    x = noisy_trials(rng)
    x -= x[..., :20].mean(axis=2, keepdims=True)
    assert np.abs(adaptive_mean(x)[:, :20].mean(axis=1)).max() < 1e-12 * x.std()


def test_three_trials_of_300_rank_deficient_channels(rng):
    x = rng.standard_normal((300, 5)) @ rng.standard_normal((3, 5, 50))
    assert gain([x]) > 0.8
    with pytest.raises(ValueError, match="at least 3 trials; got 2"):
        adaptive_mean(x[:2])


def test_wiener_keeps_a_strong_response_and_removes_noise(rng):
    data = simulate.recording(n_trials=30, snr=0, artifacts=0)
    filtered = erpfast.average(data.trials, "adaptive", denoiser="wiener")
    assert_close(filtered, erpfast.Wiener().fit(data.trials).transform(adaptive_mean(data.trials)))
    assert np.sum(filtered * data.truth) / np.sum(data.truth**2) == pytest.approx(1, abs=0.05)
    assert np.sum((filtered - data.truth) ** 2) < 0.6 * np.sum(
        (data.trials.mean(0) - data.truth) ** 2
    )
    noise = data.trials - data.truth
    assert np.sum(erpfast.average(noise, "adaptive", denoiser="wiener") ** 2) < 0.3 * np.sum(
        noise.mean(0) ** 2
    )


@pytest.mark.parametrize("size", [3, 10])
def test_moderate_one_sided_artifacts_harm_no_more_than_a_trimmed_mean_allows(size):
    x = simulate.noise((30, 8, 128), 128)
    x[:6] += size
    assert np.sum(adaptive_mean(x) ** 2) < 1.3 * np.sum(erpfast.trim_mean(x) ** 2)


@pytest.mark.parametrize("regression", [None, (-0.2, 0)])
def test_a_few_channels_have_the_errors_that_they_have_among_all(rng, regression):
    """For 20 channels under an average reference, the deviations are found channel by channel."""
    epochs = make_epochs(rng, types=["eeg"] * 20, baseline=None if regression else (None, 0))
    recording, conditions, every, _, _ = open_data(epochs.set_eeg_reference(), "event", None)
    estimator, few = Estimator.of("adaptive", None, regression), np.array([3, 17])
    whole, some = (
        estimate(
            recording, conditions, estimator, every, with_deviations=True, deviations_of=channels
        ).deviations
        for channels in (None, few)
    )
    assert (len(whole.channels), len(some.channels)) == (20, 2)
    for name in ("by_condition", "shared")[: 1 + bool(regression)]:
        found = (
            d.constraints.apply(np.array(getattr(d, name)), d.channels, few) for d in (whole, some)
        )
        assert_close(*found, 1e-5)
