"""Wiener's noise, against the cosine transform of every trial's move."""

import numpy as np
import pytest
from helpers import assert_close, noisy_trials
from scipy import fft

import erpfast
from erpfast._denoisers.cosine_bands import Bands
from erpfast._denoisers.error_spectra import ErrorSpectra

N_BASELINE = 5


def found_and_exact(rng, n_trials, n_channels, n_times):
    x = 1e-2 + noisy_trials(rng, n_trials + 3, n_channels, n_times)
    rows = np.sort(rng.permutation(len(x))[:n_trials])
    shares = rng.dirichlet(np.full(n_trials, 5), n_channels).T
    mean = np.einsum("ic,ict->ct", shares, x[rows])
    moves = (shares / (1 - shares))[..., None] * (x[rows] - mean)
    moves -= moves[..., :N_BASELINE].mean(axis=2, keepdims=True)
    exact = np.sqrt(1 - 1 / n_trials) * fft.dct(moves, norm="ortho")
    return ErrorSpectra(x, rows, mean, shares, N_BASELINE), exact


@pytest.mark.parametrize(
    ("shape", "tolerance"), [((12, 5, 130), 1e-8), ((200, 9, 40), 1e-8), ((80, 32, 400), 0.1)]
)
def test_covariances_are_exact_or_near_where_sums_stand_in(rng, shape, tolerance):
    found, exact = found_and_exact(rng, *shape)
    bands, colour = Bands(shape[2], 8, 2), 1 / np.sqrt(1 + np.arange(shape[2]))
    for band, window in enumerate(bands.windows):
        weighted = exact * window / colour
        expected = np.einsum("ick,idk->cd", weighted, weighted)
        assert_close(found.covariance(bands, band, colour), expected, tolerance)
    power = np.square(exact).sum(axis=0)
    assert_close(found.power()[:, :48], power[:, :48], 1e-8)
    assert found.power()[:, 30:].sum() == pytest.approx(power[:, 30:].sum(), rel=tolerance / 4)


def test_the_order_of_many_trials_does_not_matter(rng):
    x = noisy_trials(rng, 60, 32, 100)
    x[:, 3] = 5e-3
    expected = erpfast.average(x, denoiser="wiener")
    assert_close(erpfast.average(rng.permutation(x), denoiser="wiener"), expected, 1e-9)
    assert erpfast.Wiener().fit(x).flat_.nonzero()[0].tolist() == [3]


def test_one_adaptive_fit_serves_the_average_and_the_filter(rng, monkeypatch):
    x, by = noisy_trials(rng, 40), rng.permutation(40) % 3
    fitted = erpfast.Wiener().fit(x, by)
    expected = [fitted.transform(mean) for mean in erpfast.average(x, by=by).values()]
    monkeypatch.delattr("erpfast._denoisers.wiener.adaptive_means")
    assert_close(list(erpfast.average(x, by=by, denoiser="wiener").values()), expected, 1e-9)
