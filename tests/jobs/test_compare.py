import mne
import numpy as np
import pytest
from helpers import assert_close, make_epochs

import erpfast
from erpfast import compare, simulate
from erpfast._stats.held_out import HeldOut, is_too_weak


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


def with_artifacts(n_trials, seed):
    """A response of about 10 µV, where every fifth trial has 1 mV of the opposite sign."""
    data = simulate.recording(
        n_trials=n_trials, n_channels=2, snr=0, artifacts=0, random_state=seed
    )
    trials, truth = data.trials[..., ::5].copy(), data.truth[..., ::5]
    trials[np.random.default_rng(seed).random(n_trials) < 0.2] -= 100 * truth
    return mne.EpochsArray(trials, mne.create_info(2, 50, "eeg"), tmin=-0.2), truth


@pytest.mark.filterwarnings("ignore:Gross artifacts")
def test_artifacts_do_not_pass_for_the_response():
    """Against the plain mean of the other trials, removing them would look like a loss."""
    table = compare(with_artifacts(400, 0)[0], n_trials=20)
    table = table[table.denoiser.isna()].set_index("method", drop=False)
    rules = [f"mean, reject > {limit} µV" for limit in (100, 150, 200)]
    assert table.index[-3:].tolist() == rules
    fresh = [with_artifacts(20, seed) for seed in range(1, 80)]

    def error(method):
        return np.mean(
            [(erpfast.average(x, method).data - truth)[:, 11:] ** 2 for x, truth in fresh]
        )

    plain = error("mean")
    for row in table.loc[["adaptive", rules[0]]].itertuples():
        assert row.gain == pytest.approx(plain / error(row.method), rel=0.3)
        assert row.amplitude == pytest.approx(1, abs=0.05)


@pytest.mark.filterwarnings("ignore:Gross artifacts")
def test_a_rejection_row_names_a_method_that_rejects_as_mne_does(rng):
    epochs = make_epochs(rng, 24, ["eeg"] * 3)
    epochs.get_data(copy=False)[:] *= np.linspace(0.7, 3, 24)[:, None, None]
    for rule, limit in zip(compare(epochs).method[-3:], (100, 150, 200), strict=True):
        kept = epochs.copy().drop_bad({"eeg": limit * 1e-6})
        assert 0 < len(kept) < 24
        assert_close(erpfast.average(epochs, rule).data, kept.average().data)


def test_limits_are_relative_where_the_unit_is_unknown(rng):
    x = np.sin(np.arange(30) + rng.random((16, 2, 1)))
    x[:3, 1] *= np.array([[2.5], [4], [6]])
    rules = compare(x).method[-3:]
    assert rules.tolist() == [f"mean, reject > {factor}×" for factor in (2, 3, 5)]
    for rule, first in zip(rules, (3, 2, 1), strict=True):
        assert_close(rule(x), np.delete(x, range(3 - first, 3), axis=0).mean(axis=0))


def test_the_references_own_noise_is_no_part_of_an_error(rng):
    trials = rng.standard_normal((20, 3, 4000))
    held_out = HeldOut.of([trials], [np.ones((20, 3), bool)], 10, rng)
    off_by_half = np.full(held_out.references.shape, 0.5)
    assert held_out.judge(off_by_half).squared.mean() == pytest.approx(0.25 * 12_000, rel=0.03)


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
