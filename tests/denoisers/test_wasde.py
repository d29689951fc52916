import numpy as np
import pytest
import pywt
import twins
from helpers import assert_close, noisy_trials

from erpfast import WaSDe, denoise
from erpfast._denoisers.conditions import stratified_folds
from erpfast._denoisers.wavelets import spline_filters


@pytest.mark.parametrize("order", [1, 3, 5, 7, 9])
def test_the_general_form_gives_pywavelets_filters(order):
    assert_close(spline_filters(order), pywt.Wavelet(f"bior3.{order}").filter_bank, 1e-15)


@pytest.mark.parametrize("rule", ["column", "coefficient"])
@pytest.mark.parametrize("wavelet", ["bior3.15", "haar", "coif3"])
@pytest.mark.parametrize("n_permutations", [1000, None])
def test_matches_its_twin(rng, rule, wavelet, n_permutations):
    x = noisy_trials(rng, 25, 2, 151)
    model = WaSDe(wavelet=wavelet, rule=rule, n_permutations=n_permutations).fit(x)
    bank = pywt.Wavelet(filter_bank=spline_filters(15)) if wavelet == "bior3.15" else wavelet
    result = model.transform(x)
    assert model.thresholds_.shape == (2, 3, 2)
    for c in range(2):
        expected, details = twins.wasde(x[:, c], bank, model.thresholds_[c], rule)
        assert_close(result[:, c], expected)
        assert model.share_kept_[c] == pytest.approx(np.mean(np.hstack(details) != 0))
    finest = pywt.dwt(x[:, 0], bank, "symmetric")[1]
    assert_close(model.thresholds_[0, 0], twins.shuffled_quantiles(finest, 1000, rng), 0.04)


@pytest.mark.parametrize("n_permutations", [200, None])
def test_folds_that_share_a_transform_match_separate_fits(rng, n_permutations):
    x, y = noisy_trials(rng, 31, 3), np.arange(31) % 3
    model = WaSDe(n_permutations=n_permutations)
    found, folds = denoise(x, model, by=y), stratified_folds(y, 5, np.random.default_rng(0))
    for fold in range(5):
        fitted = model.fit(x[folds != fold], y[folds != fold])
        np.testing.assert_array_equal(found[folds == fold], fitted.transform(x[folds == fold]))


def test_a_column_is_kept_if_it_passes_in_any_condition(rng):
    x, y = rng.standard_normal((100, 1, 64)), np.arange(100) < 10
    x[y, 0, 20:22] += [2, -2]
    x[~y, 0, 20:22] -= x[:, 0, 20:22].sum(axis=0) / 90  # so that it cancels overall
    pooled, split = (WaSDe(wavelet="haar").fit(x, labels) for labels in (None, y))
    assert not pooled.columns_[0][0, 10]
    assert split.columns_[0][0, 10]
    np.testing.assert_array_equal(split.thresholds_, pooled.thresholds_)


@pytest.mark.parametrize("n_permutations", [100, None])
def test_flat_channels_and_trials(rng, n_permutations):
    x = noisy_trials(rng)
    x[:, 0], x[:, 1], x[3] = 0, 5e-3, 0
    x[3, 1] = 5e-3
    result = WaSDe(n_permutations=n_permutations).fit_transform(x)
    assert np.isfinite(result).all()
    assert_close(result[:, :2], x[:, :2])


@pytest.mark.parametrize(
    "options",
    [
        {"wavelet": "morl"},
        {"rule": "soft"},
        {"level": 0},
        {"n_permutations": 10**9},
        {"confidence": 95},
    ],
)
def test_errors_name_the_argument_and_value(rng, options):
    ((name, value),) = options.items()
    with pytest.raises(ValueError, match=f"{name} must .*{value}"):
        WaSDe(**options).fit(noisy_trials(rng))
