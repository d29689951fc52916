"""ERPSUB and regularised SOBI, and the whitening that they share."""

import numpy as np
import pytest
import twins
from helpers import assert_close, noisy_trials
from scipy.linalg import eigh

from erpfast import ERPSUB, RegularizedSOBI, metrics
from erpfast._denoisers import sobi

both = pytest.mark.parametrize("kind", [ERPSUB, RegularizedSOBI])


def projector(model):
    k = model.n_components_
    return model.patterns_[:k].T @ model.filters_[:k]


def test_erpsub_equals_meegkits_dss(rng):
    dss1 = pytest.importorskip("meegkit.dss").dss1
    x = twins.centred(noisy_trials(rng))
    to_dss = dss1(x.transpose(2, 1, 0))[0]
    expected = (to_dss[:, :2] @ np.linalg.inv(to_dss)[:2]).T
    assert_close(projector(ERPSUB(n_components=2).fit(x)), expected, 1e-9)


def test_erpsub_weights_conditions_by_count_over_noise(rng):
    x, y = twins.centred(noisy_trials(rng, 40)), np.arange(40) < 10
    x[y] = twins.centred(1.5 * noisy_trials(rng, 10))
    weights = twins.condition_weights(x / x.std(axis=(0, 2))[:, None], y)
    means = [x[y == c].mean(axis=0) for c in (False, True)]
    covariance = twins.lagged_products(x, 0)[0]
    top = eigh(sum(w * m @ m.T for w, m in zip(weights, means, strict=True)), covariance)[1][:, -2:]
    assert_close(projector(ERPSUB(n_components=2).fit(x, y)), covariance @ top @ top.T, 1e-9)


@pytest.mark.parametrize(("rank", "kept"), [(1, 3), (3, 3), (5, 5), (7, 7)])
def test_erpsub_finds_the_rank_of_the_response(rng, rank, kept):
    response = rng.standard_normal((16, rank)) @ rng.standard_normal((rank, 200))
    assert ERPSUB().fit(response + 2 * rng.standard_normal((60, 16, 200))).n_components_ == kept


def test_erpsub_warns_of_no_response(rng):
    with pytest.warns(RuntimeWarning, match="found no response"):
        assert ERPSUB().fit(rng.standard_normal((40, 8, 200))).n_components_ == 3


@both
def test_the_pattern_of_one_source(rng, kind):
    pattern = np.array([1.0, 2, 3])
    x = pattern[:, None] * np.sin(np.linspace(0, 9, 100)) + 0.01 * rng.standard_normal((30, 3, 100))
    found = kind(n_components=1).fit(x).patterns_[0]
    assert_close(found / found[0], pattern, 1e-3)


@both
def test_sources_rebuild_the_output(rng, kind):
    x = noisy_trials(rng) + 1e-4
    model = kind(n_components=2).fit(x)
    sources = model.sources(x)
    assert_close(
        model.patterns_[:2].T @ sources + x.mean(axis=2, keepdims=True), model.transform(x)
    )
    assert_close(model.sources(x.mean(axis=0)), sources.mean(axis=0))
    assert_close(sources.var(axis=(0, 2)), [1, 1])
    assert_close(kind(n_components=99).fit_transform(x), x, 1e-9)


@both
def test_offsets_change_neither_filters_nor_rank(rng, kind):
    x = noisy_trials(rng, n_channels=3)
    plain, shifted = kind().fit(x), kind().fit(x + np.array([[5e-3], [0], [-5e-3]]))
    assert plain.rank_ == shifted.rank_ == 3
    assert_close(shifted.filters_, plain.filters_, 1e-7)


@both
def test_eeg_beside_meg(rng, kind):
    x, units = noisy_trials(rng), np.array([1, 1, 1, 1e-8, 1e-8, 1e-8])[:, None]
    mixed = kind().fit(x * units)
    assert mixed.rank_ == 6
    assert_close(mixed.transform(x * units) / units, kind().fit_transform(x), 1e-7)


@both
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("offset", [0, 5e-3])
def test_rank_deficient_data_saved_as_float32(rng, kind, dtype, offset):
    x = noisy_trials(rng, n_channels=10)
    removed = rng.standard_normal((10, 2))
    x -= removed @ np.linalg.pinv(removed) @ x  # two ICA components
    x[:, 0] = x[:, 1:4].mean(axis=1)  # an interpolated channel, in place of a dimension or not
    x -= x.mean(axis=1, keepdims=True)
    x = np.concatenate([x, np.zeros_like(x[:, :1])], axis=1)
    rank = np.linalg.matrix_rank(np.hstack(x))
    stored = (x + offset).astype(np.float32).astype(dtype)
    model = kind().fit(stored)
    assert model.rank_ == rank <= 8
    np.testing.assert_array_equal(model.transform(stored)[:, -1], stored[:, -1])
    assert_close(projector(model), projector(kind().fit(x)), 0.02 if offset else 1e-3)


@pytest.mark.parametrize("regularization", [0, 0.5, 0.9])
def test_sobi_diagonalises_the_mixed_trials(rng, regularization):
    x = twins.centred(noisy_trials(rng))
    model = RegularizedSOBI(regularization=regularization, lags=5, tol=1e-9).fit(x)
    mixed = (1 - regularization) * x + regularization * x.mean(axis=0)
    lagged = twins.lagged_products(mixed, 5) / (96 - np.arange(6))[:, None, None]
    filters = (
        model.filters_ / np.sqrt(np.diag(model.filters_ @ lagged[0] @ model.filters_.T))[:, None]
    )
    turned = filters @ lagged @ filters.T
    assert_close(turned[0], np.eye(6), 1e-9)
    diagonals = np.einsum("kii->ki", turned)
    gradient = np.sum(turned * (diagonals[:, :, None] - diagonals[:, None]), axis=0)
    assert np.abs(gradient).max() < 1e-7
    assert_close(model.snr_, metrics.component_snr(model.filters_ @ x), 1e-9)
    assert (np.diff(model.snr_) <= 0).all()


def test_erpsub_bounds_sobis_snr(rng):
    x = noisy_trials(rng)
    model = RegularizedSOBI().fit(x)
    assert model.snr_[0] <= metrics.component_snr(ERPSUB().fit(x).sources(x))[0] * (1 + 1e-9)
    assert model.regularization_ == model.regularizations_[model.snr_path_.argmax()]


def test_sobis_path_is_held_out(rng):
    """In-sample, pure noise would show a gain of about 2."""
    paths = [
        RegularizedSOBI(lags=4).fit(rng.standard_normal((40, 6, 60))).snr_path_ for _ in range(15)
    ]
    assert np.mean(paths, axis=0)[-1] / np.mean(paths, axis=0)[0] == pytest.approx(1, abs=0.12)


def test_sobi_warns_with_figures_if_it_does_not_converge(rng, monkeypatch):
    monkeypatch.setattr(sobi, "_MAX_SWEEPS", 1)
    with pytest.warns(RuntimeWarning, match=r"after 1 sweeps .* sine of 0\.\d+, and tol=0\.0001"):
        RegularizedSOBI(regularization=0).fit(noisy_trials(rng))
