"""PyWavelets is the oracle."""

import numpy as np
import pytest
import pywt
from helpers import assert_close

from erpfast import _kernels
from erpfast._denoisers.wavelets import find_filters, level_lengths

pytestmark = pytest.mark.usefixtures("instruction_set")
deeper_than_advised = pytest.mark.filterwarnings("ignore:Level value")


@deeper_than_advised
@pytest.mark.parametrize("name", ["bior3.15", "haar", "db4", "coif3", "rbio2.8", "dmey"])
def test_both_transforms_match_pywavelets(rng, name):
    filters = find_filters(name)
    wavelet = pywt.Wavelet(filter_bank=filters.tolist())
    for n_trials, n_times, level in [(1, 1, 2), (3, 2, 6), (8, 17, 3), (9, 151, 4), (19, 512, 5)]:
        x = rng.standard_normal((n_trials, 2, n_times))
        lengths = level_lengths(n_times, filters.shape[1], level)
        approximation, *details = pywt.wavedec(x, wavelet, "symmetric", level)
        found = _kernels.wavelets.details(x, filters, lengths).swapaxes(0, 1)
        expected = np.concatenate(details[::-1], axis=2)
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12 * np.abs(x).max())

        thresholds = np.sort(rng.standard_normal((2, level, 2)))
        columns = [rng.random((2, n)) < 0.7 for n in lengths[1:]]
        for detail, bounds, kept in zip(
            details[::-1], thresholds.transpose(1, 2, 0), columns, strict=True
        ):
            detail[:] = (detail - detail.clip(*bounds[..., None])) * kept
        expected = pywt.waverec([approximation, *details], wavelet, "symmetric")[..., :n_times]
        found = _kernels.wavelets.shrink(x, filters, lengths, thresholds, np.hstack(columns))
        assert_close(found, expected)


@pytest.mark.parametrize("n_times", [1, 2, 17, 151, 512])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_bior315_inverts_exactly_at_any_depth(rng, n_times, dtype):
    x = rng.standard_normal((5, 1, 2 * n_times)).astype(dtype)[::-1, :, ::2]
    filters, lengths = find_filters("bior3.15"), level_lengths(n_times, 32, 6)
    every_column = np.ones((1, lengths[1:].sum()), bool)
    found = _kernels.wavelets.shrink(x, filters, lengths, np.zeros((1, 6, 2)), every_column)
    assert found.dtype == dtype
    assert_close(found, x)


@pytest.mark.parametrize("width", [1, 8, 21])
def test_the_summary_of_some_trials(rng, width):
    details, trials = rng.standard_normal((3, 12, width)), np.array([0, 3, 4, 9, 11])
    bounds = np.sort(rng.standard_normal((2, 3, width)), axis=0)
    means, n_outside = _kernels.wavelets.summarise(details, trials, bounds)
    chosen = details[:, trials].swapaxes(0, 1)
    assert_close(means, chosen.mean(axis=0))
    np.testing.assert_array_equal(n_outside, (chosen != chosen.clip(*bounds)).sum(axis=0))
