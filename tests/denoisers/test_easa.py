import numpy as np
import pytest
import twins
from helpers import assert_close, noisy_trials

from erpfast import EASA


def check(model, x, **twin_options):
    result = model.transform(x)
    for c in range(x.shape[1]):
        options = {k: v[:, c] if k == "noise" else v for k, v in twin_options.items()}
        matrix = twins.easa_filter(x[:, c], model.window_, **options)
        assert_close(model.filters_[c], matrix, 1e-8)
        assert_close(
            result[[0, -1], c], [twins.easa_apply(row, matrix) for row in x[[0, -1], c]], 1e-8
        )


@pytest.mark.usefixtures("instruction_set")
@pytest.mark.parametrize("window", [None, 2, 3, 16, 29, 57, 60, 96])
def test_matches_its_twin(rng, window):
    x = noisy_trials(rng, 35, 3) + 1e-4
    model = EASA(window=window).fit(x)
    assert model.window_ == (window or 10)
    check(model, x)


def test_long_windows_and_any_number_of_trials(rng):
    x = noisy_trials(rng, 67, 2, 700) + 1e-4
    model = EASA(window=201).fit(x)
    check(model, x)
    assert_close(model.transform(x)[5], model.transform(x[5]))


@pytest.mark.parametrize(
    "options", [{"mu": 0.0}, {"mu": 8.0}, {"rank": 1}, {"rank": 3}, {"rank": 99}]
)
def test_options(rng, options):
    x = noisy_trials(rng, 20, 2)
    check(EASA(window=21, **options).fit(x), x, **options)


def test_noise_from_segments_and_several_conditions(rng):
    x, noise = noisy_trials(rng, 30, 2), noisy_trials(rng, 7, 2, 50, amplitude=0)
    y = np.arange(30) % 4 == 0
    x[y] *= 1.5
    check(EASA().fit(x, noise=noise), x, noise=noise)
    check(EASA().fit(x, y), x, y=y)
    check(EASA().fit(x, y, noise=noise), x, y=y, noise=noise)


def test_noiseless_trials_pass_through(rng):
    x = np.repeat(noisy_trials(rng, 1), 7, axis=0)
    assert_close(EASA().fit_transform(x), x)


def test_errors(rng):
    x = noisy_trials(rng)
    with pytest.raises(ValueError, match="window must be a whole number from 2 to 96"):
        EASA(window=97).fit(x)
    with pytest.raises(ValueError, match="at least window=10 samples"):
        EASA().fit(x, noise=x[..., :9])
    with pytest.raises(ValueError, match="noise has inf at trial 0"):
        EASA().fit(x, noise=x + np.inf)
    with pytest.raises(ValueError, match="under the window"):
        EASA().fit(x).transform(x[..., :9])
