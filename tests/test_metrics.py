import numpy as np
import pytest
import twins
from helpers import assert_close, noisy_trials

import erpfast
from erpfast import metrics


def test_errors_against_a_truth_reduce_time(rng):
    truth = rng.standard_normal((3, 50))
    estimates = truth + rng.standard_normal((4, 3, 50))
    error, signal = ((estimates - truth) ** 2).sum(axis=2), (truth**2).sum(axis=1)
    assert_close(metrics.mse(estimates, truth), error / 50)
    assert_close(metrics.snr(estimates, truth), 10 * np.log10(signal / error))
    assert_close(metrics.prd(estimates, truth), 100 * np.sqrt(error / signal))
    assert metrics.snr(truth[0], truth[0]) == np.inf
    with pytest.raises(ValueError, match=r"matching shapes; got \(3, 50\) and \(3, 1\)"):
        metrics.mse(truth, truth[:, :1])


def test_baseline_snr_needs_both_sides():
    with pytest.raises(ValueError, match="each side of 0"):
        metrics.baseline_snr(np.ones(4), [0, 1, 2, 3])


@pytest.mark.parametrize("true_snr", [0, 0.5, 2])
def test_snr_estimates_recover_a_planted_snr(rng, true_snr):
    signal = np.sqrt(2 * true_snr) * np.sin(np.linspace(0, 8 * np.pi, 200, endpoint=False))
    x = signal + rng.standard_normal((2000, 2, 200))
    np.testing.assert_allclose(metrics.correlation_snr(x), true_snr, atol=0.012, rtol=0.02)
    np.testing.assert_allclose(metrics.component_snr(x), true_snr, atol=0.012, rtol=0.02)


def test_correlation_snr_formula():
    x = np.array([[1, 2, 3, 5, 4, 0.0], [2, 1, 3, 4, 6, 1]])
    r, a = np.corrcoef(x)[0, 1], np.exp(-2 / 3)
    assert metrics.correlation_snr(x) == pytest.approx(a * r / (1 - r) - (1 - a) / 2)


def test_convergence(rng):
    x = noisy_trials(rng, 12)
    expected = (np.diff(metrics.progressive_average(x), axis=0) ** 2).mean(axis=2)
    assert_close(metrics.convergence(x, "mean"), expected)
    adaptive = metrics.mse(erpfast.adaptive_mean(x), erpfast.adaptive_mean(x[:-1]))
    assert_close(metrics.convergence(x)[-1], adaptive)
    robust = metrics.convergence(x, "tl")
    assert_close(robust[0], expected[0])
    assert_close(robust[-1], metrics.mse(erpfast.tl_mean(x), erpfast.tl_mean(x[:-1])))
    model = erpfast.ERPSUB(n_components=1)
    last = [erpfast.average(part, "mean", denoiser=model) for part in (x, x[:-1])]
    assert_close(metrics.convergence(x, "mean", denoiser=model)[-1], metrics.mse(*last))


@pytest.mark.parametrize(
    "denoiser",
    [
        erpfast.ERPSUB(n_components=2),
        erpfast.RegularizedSOBI(regularization=0.5),
        "easa",
        "wasde",
        "wiener",
    ],
    ids=str,
)
def test_tracks_work_for_every_denoiser(rng, denoiser):
    x = noisy_trials(rng, 9, 4)
    track = metrics.convergence(x, "mean", denoiser=denoiser)
    assert track.shape == (8, 4)
    for count in (6, 9):
        steps = [erpfast.average(x[:n], "mean", denoiser=denoiser) for n in (count, count - 1)]
        assert_close(track[count - 2], np.mean(np.subtract(*steps) ** 2, axis=1), 1e-9)
    filtered = erpfast.denoise(x[:8], denoiser, folds=None)
    noise = (filtered[::2] - filtered[1::2]).mean(axis=0) / 2
    found = metrics.plus_minus_noise(x, "mean", denoiser=denoiser)
    assert_close(found, noise.var(axis=1), 1e-9)


def test_plus_minus_noise(rng):
    x = noisy_trials(rng, 21)
    flipped = x[:20] * np.tile([1, -1], 10)[:, None, None]
    assert_close(metrics.plus_minus_noise(x), erpfast.adaptive_mean(flipped).var(axis=1))
    assert_close(metrics.plus_minus_noise(x, "mean"), flipped.mean(axis=0).var(axis=1))
    assert_close(
        metrics.plus_minus_noise(x, "weighted"),
        twins.weighted_mean(flipped, "residual").var(axis=1),
    )
    fitted_first = erpfast.ERPSUB().fit(x[:20]).transform(flipped.mean(axis=0))
    assert_close(metrics.plus_minus_noise(x, "mean", denoiser="erpsub"), fitted_first.var(axis=1))
