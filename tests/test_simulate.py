import numpy as np
import pytest
from scipy import signal, stats

from erpfast import simulate


def test_peaks_have_the_jitter_asked_for():
    times = np.arange(1000) / 1000
    trials = simulate.peaks(times, [0.2, 0.7], 0.02, [1, -2], n_trials=2000, jitter=0.01)
    first, second = times[trials.argmax(axis=1)], times[trials.argmin(axis=1)]
    assert (first.mean(), second.mean()) == pytest.approx((0.2, 0.7), abs=1e-3)
    assert (first.std(), second.std()) == pytest.approx((0.01, 0.01), rel=0.05)
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.1


@pytest.mark.parametrize("kind", ["white", "pink", "ar", "alpha", "blinks"])
@pytest.mark.parametrize("shape", [1, 50, (3, 2, 77)])
def test_noise_is_seeded_and_of_unit_power(kind, shape):
    x = simulate.noise(shape, 250, kind, random_state=3)
    assert x.shape == np.empty(shape).shape
    assert np.mean(x**2) == pytest.approx(1)
    np.testing.assert_array_equal(x, simulate.noise(shape, 250, kind, random_state=3))


def test_each_noise_is_of_its_kind():
    def spectrum(kind):
        frequencies, power = signal.welch(simulate.noise((200, 2000), 200, kind), 200, nperseg=400)
        return frequencies[4:-4], power.mean(axis=0)[4:-4]

    for kind, slope in [("white", 0), ("pink", -1)]:
        assert np.polyfit(*np.log(spectrum(kind)), 1)[0] == pytest.approx(slope, abs=0.03)
    frequencies, power = spectrum("alpha")
    assert power[np.abs(frequencies - 10) <= 1.5].sum() > 0.98 * power.sum()
    past = np.lib.stride_tricks.sliding_window_view(simulate.noise(200_000, 1000, "ar"), 5)[:, ::-1]
    fitted = np.linalg.lstsq(past[:, 1:], past[:, 0], rcond=None)[0]
    np.testing.assert_allclose(fitted, [1.5084, -0.1587, -0.3109, -0.0510], atol=0.01)
    assert stats.skew(simulate.noise((200, 200), 200, "blinks"), axis=None) > 4


def test_a_recording_has_the_snr_and_artifacts_asked_for():
    clean, spoiled = (simulate.recording(snr=-7, artifacts=share) for share in (0, 0.25))
    ratio = np.mean(clean.truth**2) / np.mean((clean.trials - clean.truth) ** 2)
    assert 10 * np.log10(ratio) == pytest.approx(-7)
    assert (clean.trials != spoiled.trials).any(axis=(1, 2)).sum() == 15
    np.testing.assert_allclose(np.diff(clean.times), 1 / clean.sfreq)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate.noise(9, 100, "brown"), "kind must be one of"),
        (lambda: simulate.noise((9, 0), 100), "shape must be"),
        (lambda: simulate.noise(9, 10, "alpha"), "above 22; got sfreq=10"),
        (lambda: simulate.peaks([0, 1], [1, 2], [1, 2, 3], 1), "one value per peak"),
        (lambda: simulate.recording(artifacts=10), "at most 1; got artifacts=10"),
        (lambda: simulate.recording(random_state="a"), "random_state='a'"),
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()
