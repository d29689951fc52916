"""Denoisers take Epochs and Evokeds, and match their channels by name."""

import pickle

import numpy as np
import pytest
from helpers import assert_close, make_epochs

import erpfast

KINDS = [erpfast.ERPSUB, erpfast.RegularizedSOBI, erpfast.EASA, erpfast.WaSDe, erpfast.Wiener]
GOOD = [0, 2, 3, 4, 5]


@pytest.fixture
def epochs(rng):
    epochs = make_epochs(rng, types=["eeg"] * 6 + ["eog"])
    epochs.info["bads"] = ["Ch1"]
    return epochs


@pytest.mark.parametrize("kind", KINDS)
def test_epochs_are_filtered_as_their_good_channels_are(epochs, kind):
    before, labels = epochs.get_data(), epochs.events[:, 2]
    model = kind().fit(epochs, labels)
    assert model.ch_names_ == [f"Ch{index}" for index in GOOD]
    expected = before.copy()
    expected[:, GOOD] = kind().fit_transform(before[:, GOOD], labels)
    assert_close(model.transform(epochs).get_data(), expected)
    np.testing.assert_array_equal(epochs.get_data(), before)
    evoked = epochs.average()
    assert_close(model.transform(evoked).data[GOOD], model.transform(evoked.data[GOOD]))


@pytest.mark.parametrize("kind", KINDS)
def test_channels_are_matched_by_name_in_any_order(epochs, kind):
    model = pickle.loads(pickle.dumps(kind().fit(epochs)))
    backwards = epochs.copy().reorder_channels(epochs.ch_names[::-1])
    backwards.rename_channels(str.upper)
    assert_close(model.transform(backwards).get_data()[:, ::-1], model.transform(epochs).get_data())
    found, expected = (erpfast.average(x, denoiser=model).data for x in (backwards, epochs))
    assert_close(found[::-1], expected)
    found, expected = (erpfast.denoise(x, model).get_data() for x in (backwards, epochs))
    assert_close(found[:, ::-1], expected)


def test_sources_and_noise_are_matched_by_name_too(epochs):
    backwards, good = epochs.copy().reorder_channels(epochs.ch_names[::-1]), epochs.get_data(GOOD)
    model = erpfast.ERPSUB().fit(epochs)
    assert_close(model.sources(backwards), model.sources(good))
    expected = erpfast.EASA().fit(good, noise=good).filters_
    assert_close(erpfast.EASA().fit(epochs, noise=backwards).filters_, expected)


def test_channels_that_do_not_match_are_named(epochs):
    model = erpfast.EASA().fit(epochs)
    with pytest.raises(ValueError, match="channels that these data lack: Ch3"):
        model.transform(epochs.copy().drop_channels("Ch3"))
    epochs.info["bads"] = []
    with pytest.warns(RuntimeWarning, match="not fitted to the channels Ch1"):
        assert_close(model.transform(epochs).get_data("Ch1"), epochs.get_data("Ch1"))
    epochs.info["bads"] = ["Ch1", "Ch4"]
    with pytest.warns(RuntimeWarning, match="marked as bad here: Ch4"):
        model.transform(epochs)


def test_a_new_fit_to_an_array_forgets_the_names(epochs):
    assert erpfast.EASA().fit(epochs).fit(epochs.get_data()).ch_names_ is None


def test_the_baseline_and_the_reference_survive(rng):
    epochs = make_epochs(rng, baseline=(None, 0)).set_eeg_reference()
    data = erpfast.EASA().fit_transform(epochs).get_data()
    assert np.abs(data.mean(axis=1)).max() < 1e-18
    assert np.abs(data[..., :21].mean(axis=2)).max() < 1e-18
