"""The public `pseudo_trials`. Each average's own are checked in tests/averages."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import assert_close, make_epochs, noisy_trials

import erpfast
from erpfast import average, pseudo_trials
from erpfast._averages import AVERAGES


def jackknife(function, x):
    without = np.array([function(np.delete(x, i, axis=0)) for i in range(len(x))])
    return function(x) - (len(x) - 1) * (without - without.mean(axis=0))


@pytest.mark.parametrize("method", AVERAGES)
def test_their_mean_in_each_condition_is_the_average(rng, method):
    x, by = noisy_trials(rng), rng.permutation(30) % 3 == 0
    pseudo = pseudo_trials(x, method, by=by)
    for label, waveform in average(x, method, by=by).items():
        assert_close(pseudo[by == label].mean(axis=0), waveform)
    assert_close(pseudo_trials(x, method, by=by, picks=[4, 1]), pseudo[:, [4, 1]], 1e-6)
    assert pseudo_trials(x.astype(np.float32), method).dtype == np.float32


def test_those_of_the_plain_mean_are_the_trials(rng):
    x = noisy_trials(rng)
    assert_close(pseudo_trials(x, "mean", by=np.arange(30) % 4), x)


@pytest.mark.parametrize("function", [partial(erpfast.tl_mean, trim=2), lambda x: x.std(axis=0)])
def test_they_are_the_jackknifes_in_the_order_of_the_trials(rng, function):
    x, by = noisy_trials(rng), rng.permutation(30) % 2
    assert_close(pseudo_trials(x, function, by=by)[by == 1], jackknife(function, x[by == 1]), 1e-9)


def test_the_adaptive_means_are_close_to_the_jackknifes(rng):
    x = noisy_trials(rng, 40, 3) * rng.uniform(0.5, 2, (40, 1, 1))
    quick, slow = pseudo_trials(x), jackknife(erpfast.adaptive_mean, x)
    quick, slow = (pseudo - pseudo.mean(axis=0) for pseudo in (quick, slow))
    assert np.corrcoef(quick.ravel(), slow.ravel())[0, 1] > 0.95
    assert quick.std() == pytest.approx(slow.std(), rel=0.1)


def test_a_trial_full_of_artifacts_comes_out_like_the_average(rng):
    x = noisy_trials(rng)
    x[7] += 5e-3 * rng.standard_normal(x.shape[1:])
    pseudo = pseudo_trials(x)
    distances = (pseudo - pseudo.mean(axis=0)).std(axis=(1, 2))
    assert distances[7] < 0.1 * np.median(distances)


@pytest.mark.parametrize("method", ["tl", "weighted", "adaptive"])
def test_epochs_keep_all_that_they_had(rng, method):
    metadata = pd.DataFrame({"load": np.arange(40) // 20})
    epochs = make_epochs(rng, types=["eeg"] * 5 + ["eog"], baseline=(None, 0), metadata=metadata)
    before = epochs.set_eeg_reference().get_data()
    pseudo = pseudo_trials(epochs, method, by="event")
    np.testing.assert_array_equal(epochs.get_data(), before)
    np.testing.assert_array_equal(pseudo.events, epochs.events)
    pd.testing.assert_frame_equal(pseudo.metadata, metadata)
    assert pseudo.ch_names == epochs.ch_names
    assert pseudo.info["description"].endswith("as pseudo-trials")
    assert_close(pseudo["b"].average().data, average(epochs, method, by="event")["b"].data)
    data = pseudo.get_data()
    assert np.abs(data[:, :5].mean(axis=1)).max() < 1e-6 * data.std()
    assert np.abs(data[..., :21].mean(axis=2)).max() < 1e-6 * data.std()
    picked = pseudo_trials(epochs, method, by="event", picks=["Ch3", "ch0"])
    assert picked.ch_names == ["Ch3", "Ch0"]
    assert_close(picked.get_data(), data[:, [3, 0]], 1e-6)


def test_trials_without_a_label_are_dropped_or_nan(rng):
    epochs, by = make_epochs(rng), [None] * 4 + ["a", "b"] * 18
    with pytest.warns(RuntimeWarning, match="4 of 40 trials have no label"):
        dropped, array = (pseudo_trials(x, "tl", by=by) for x in (epochs, epochs.get_data()))
    assert dropped.selection.tolist() == list(range(4, 40))
    assert np.isnan(array[:4]).all()
    assert_close(dropped.get_data(), array[4:])
