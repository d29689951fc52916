"""The baseline, reference and projectors are all restored, whatever the order of the channels."""

import mne
import numpy as np
import pytest
from helpers import assert_close, make_epochs

import erpfast
from erpfast import average, measure, pseudo_trials

WINDOW = (0.1, 0.3)
ESTIMATORS = [("median", None), ("weighted", None), ("adaptive", None), ("tl", "easa")]


@pytest.fixture
def epochs(rng):
    """With a baseline, a bad channel, an average reference, and projectors on EEG and MEG."""
    epochs = make_epochs(rng, types=["eeg"] * 6 + ["mag"] * 3, baseline=(None, 0))
    epochs.info["bads"] = ["Ch2"]
    epochs.set_eeg_reference(projection=True)
    return epochs.add_proj(mne.compute_proj_epochs(epochs, n_grad=0, n_mag=1, n_eeg=1)).apply_proj()


def restored_by_mne(epochs, waveform):
    info = mne.create_info(epochs.ch_names, 100, epochs.get_channel_types())
    info["bads"] = epochs.info["bads"]
    projectors = [mne.Projection(**{**own, "active": False}) for own in epochs.info["projs"]]
    evoked = mne.EvokedArray(waveform, info, epochs.tmin).add_proj(projectors)
    return evoked.apply_proj().apply_baseline().data


def by_type(waveforms):
    """Tesla are too small to count beside volts."""
    return waveforms * np.repeat([1, 1e8], [6, 3])[:, None]


def test_restoring_equals_mnes_own_projection_and_baseline(epochs):
    bare = np.median(epochs.get_data(), axis=0)
    expected = by_type(restored_by_mne(epochs, bare.copy()))
    assert np.abs(expected - by_type(bare)).max() > 0.02 * np.abs(expected).max()
    assert_close(by_type(average(epochs, "median").data), expected, 1e-9)


@pytest.mark.parametrize(("method", "denoiser"), ESTIMATORS)
def test_every_estimate_satisfies_them(epochs, method, denoiser):
    for evoked in average(epochs, method, denoiser=denoiser, by="event").values():
        again = restored_by_mne(epochs, evoked.data.copy())
        assert_close(by_type(evoked.data), by_type(again), 1e-9)


def test_a_projector_that_was_never_applied_stays_unapplied(rng):
    epochs = make_epochs(rng, proj=False).set_eeg_reference(projection=True)
    assert_close(average(epochs, "median").data, np.median(epochs.get_data(), axis=0))


def test_a_reference_that_lost_a_channel_is_not_made_anew(rng):
    epochs = make_epochs(rng).set_eeg_reference().drop_channels("Ch0")
    assert_close(average(epochs, "median").data, np.median(epochs.get_data(), axis=0))


@pytest.mark.parametrize(("method", "denoiser"), [*ESTIMATORS, ("mean", "erpsub")])
def test_the_order_of_the_channels_changes_nothing(epochs, rng, method, denoiser):
    shuffled = epochs.copy().reorder_channels(rng.permutation(epochs.ch_names).tolist())
    expected = average(epochs, method, denoiser=denoiser).data
    found = average(shuffled, method, denoiser=denoiser).reorder_channels(epochs.ch_names).data
    assert_close(by_type(found), by_type(expected), 1e-6)
    options = {"method": method, "denoiser": denoiser, "contrast": ("a", "b"), "n_boot": 5}
    first = measure(epochs, WINDOW, picks=["Ch1", "Ch4"], **options)
    second = measure(shuffled, WINDOW, picks=["Ch4", "Ch1"], **options)
    assert_close(second[["value", "sme"]], first[["value", "sme"]], 1e-5)


@pytest.mark.parametrize("method", ["tl", "median", "weighted", "adaptive"])
@pytest.mark.parametrize("picks", [["Ch4", "Ch1"], [7]], ids=str)
@pytest.mark.parametrize("has_baseline", [True, False])
def test_a_window_gets_the_value_and_error_of_the_whole_epoch(epochs, method, picks, has_baseline):
    """`measure` may leave out samples and channels, where `pseudo_trials` takes them all."""
    if not has_baseline:
        epochs.crop(0.05)
    table = measure(epochs, WINDOW, picks=picks, method=method, by="event", n_boot=4000)
    pseudo = pseudo_trials(epochs, method, by="event").crop(*WINDOW)
    for row in table.itertuples():
        scores = pseudo[row.condition].get_data(picks).mean(axis=(1, 2))
        scores *= 1e6 if row.unit == "µV" else 1e15
        assert row.value == pytest.approx(scores.mean(), rel=1e-6)
        assert row.sme == pytest.approx(scores.std() / np.sqrt(20), rel=0.04)


@pytest.mark.parametrize("sample", [5, 40, 90], ids=["baseline", "window", "elsewhere"])
@pytest.mark.parametrize("channel", [1, 3], ids=["picked", "linked"])
def test_a_nan_spoils_a_score_only_from_within_its_window(rng, channel, sample):
    epochs = make_epochs(rng, baseline=(None, 0)).set_eeg_reference()
    epochs.get_data(copy=False)[1, channel, sample] = np.nan
    row = measure(epochs, WINDOW, picks="Ch1", method="tl", n_boot=20).iloc[0]
    expected = 1e6 * average(epochs, "tl", picks="Ch1").crop(*WINDOW).data.mean()
    assert row.value == pytest.approx(expected, nan_ok=True)
    assert np.isnan([row.value, row.sme]).tolist() == [(channel, sample) == (1, 40)] * 2


def test_a_condition_too_small_for_the_method_is_scored_by_its_mean(epochs):
    by = ["few"] * 2 + ["many"] * 38
    with pytest.warns(RuntimeWarning, match="'few' has too few trials"):
        table = measure(epochs, WINDOW, picks="Ch1", method="tl", by=by, contrast=("few", "many"))
    assert table.method.tolist() == ["mean", "tl", "mean, tl"]
    assert table.value[0] == pytest.approx(1e6 * epochs[:2].crop(*WINDOW).get_data("Ch1").mean())


def test_denoised_trials_satisfy_them_too(epochs):
    for trial in erpfast.denoise(epochs, "easa").get_data()[:2]:
        assert_close(by_type(trial), by_type(restored_by_mne(epochs, trial.copy())), 1e-9)
