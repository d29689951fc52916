import numpy as np
import pytest
from helpers import make_epochs

import erpfast
from erpfast import compare, simulate
from erpfast._stats.held_out import is_too_weak


def test_gains_and_amplitudes_match_the_known_truth():
    def recording(n, seed):
        return simulate.recording(n_trials=n, n_channels=4, snr=-8, artifacts=0, random_state=seed)

    table = compare(recording(300, 0).trials, n_trials=20)
    assert list(table) == [
        "method",
        "denoiser",
        "gain",
        "gain_low",
        "gain_high",
        "amplitude",
        "seconds",
    ]
    assert len(table) == 16
    assert (table.seconds > 0).all()
    fresh = [recording(20, seed) for seed in range(1, 60)]
    truth = fresh[0].truth
    plain = np.mean([(data.trials.mean(axis=0) - truth) ** 2 for data in fresh])
    for row in table.iloc[[0, 1, 10, 12]].itertuples():
        found = np.array(
            [erpfast.average(d.trials, row.method, denoiser=row.denoiser) for d in fresh]
        )
        assert (
            row.gain_low
            <= plain / np.mean((found - truth) ** 2) * (1 + 1e-9)
            <= row.gain_high + 1e-6
        )
        assert row.amplitude == pytest.approx(
            np.sum(found.mean(0) * truth) / np.sum(truth**2), abs=0.05
        )


@pytest.mark.parametrize("offset", [0, 500])
def test_pure_noise_is_too_weak_to_tell(offset):
    with pytest.warns(RuntimeWarning, match="too weak to tell"):
        table = compare(offset + simulate.noise((24, 3, 40), 100))
    assert table.amplitude.isna().all()


def test_one_blink_does_not_hide_a_response_and_noise_rarely_passes_for_one(rng):
    data = simulate.recording(n_trials=12, n_channels=4, snr=5, artifacts=0.1)
    assert not is_too_weak([data.trials.reshape(12, -1)])
    noises = rng.standard_normal((200, 20, 50)).cumsum(axis=2)
    assert np.mean([is_too_weak([noise]) for noise in noises]) > 0.97


def test_channel_types_count_alike_and_small_conditions_are_left_out(rng):
    epochs = make_epochs(rng, 24, ["eeg", "eeg", "mag"])
    by, tables = ["few"] * 3 + ["many"] * 21, []
    for factor in (1, 1e6):
        epochs.get_data(copy=False)[:, 2] *= factor
        with pytest.warns(RuntimeWarning, match=r"under 8 trials: \['few'\]"):
            tables.append(compare(epochs, by=by))
    np.testing.assert_allclose(tables[0].gain, tables[1].gain, rtol=1e-3)


def test_a_method_that_cannot_run_leaves_the_rest(rng):
    with pytest.warns(RuntimeWarning, match="left out sobi: lags"):
        table = compare(np.arange(10.0) + rng.standard_normal((20, 2, 10)))
    assert table.denoiser[table.gain.isna()].tolist() == ["sobi"]


def test_errors(rng):
    x = rng.standard_normal((20, 2, 30))
    with pytest.raises(ValueError, match="at least 8 trials"):
        compare(x[:7])
    with pytest.raises(ValueError, match="n_trials must be a whole number from 3 to 16"):
        compare(x, n_trials=20)
    x[4, 1, 2] = np.nan
    with pytest.raises(ValueError, match="NaN at trial 4, channel 1, sample 2"):
        compare(x)
