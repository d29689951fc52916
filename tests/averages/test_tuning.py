import numpy as np
import pytest

import erpfast

TIMES = np.linspace(-0.5, 1, 150)
TRUTH = np.exp(-(((TIMES - 0.4) / 0.1) ** 2))
METHODS = ["trimmed", "winsorized", "tl", "tanh"]


def snr(average):
    return average[:, TIMES >= 0].var(axis=1).sum() / average[:, TIMES < 0].var(axis=1).sum()


@pytest.mark.parametrize("method", METHODS)
def test_tuning_adapts_to_the_noise_on_unseen_trials(rng, method):
    def gain(noise):
        tuned = erpfast.tune(TRUTH + noise((60, 8, 150)), method)
        unseen = noise((60, 8, 150))
        return np.mean(unseen.mean(axis=0) ** 2) / np.mean(tuned(unseen) ** 2)

    assert gain(rng.standard_normal) > 0.97
    assert gain(lambda shape: rng.standard_t(2, shape)) > 3


@pytest.mark.parametrize("method", METHODS)
def test_blinks_of_one_sign_do_not_turn_trimming_off(method):
    data = erpfast.simulate.recording(n_trials=200, n_channels=4)
    tuned, plain = erpfast.tune(data.trials, method)(data.trials), data.trials.mean(axis=0)
    assert np.sum((tuned - data.truth) ** 2) < 0.3 * np.sum((plain - data.truth) ** 2)


def test_snr_objective_tries_every_cut(rng):
    x = TRUTH + rng.standard_t(2, (29, 2, 150))
    for method, candidates in {
        "trimmed": [erpfast.trim_mean(x, (p + 0.1) / 29) for p in range(15)],
        "winsorized": [erpfast.winsorized_mean(x, (p + 0.1) / 29) for p in range(15)],
        erpfast.tl_mean: [erpfast.tl_mean(x, trim=p) for p in range(15)],
    }.items():
        tuned = erpfast.tune(x, method, objective="snr", times=TIMES)
        assert snr(tuned(x)) == pytest.approx(max(map(snr, candidates)))
    tuned = erpfast.tune(x, "tanh", objective="snr", times=TIMES)
    assert snr(tuned(x)) > max(snr(erpfast.tanh_mean(x, k=k)) for k in (0.05, 0.1, 0.3, 1))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("n", [5, 6, 700])
def test_result_fits_the_trials_and_ignores_units(rng, method, n):
    x = rng.standard_t(2, (n, 2, 20))
    tuned = erpfast.tune(x, method)
    assert np.isfinite(tuned(x)).all()
    assert erpfast.tune(x * 1e-15, method).keywords == tuned.keywords


def test_errors(rng):
    x = rng.standard_normal((10, 2, 150))
    with pytest.raises(ValueError, match="needs times"):
        erpfast.tune(x, "tl", objective="snr")
    with pytest.raises(ValueError, match=r"'tanh'; got 'median'"):
        erpfast.tune(x, "median")
    with pytest.raises(ValueError, match="each of the 150 samples"):
        erpfast.tune(x, "tl", times=TIMES[1:])
