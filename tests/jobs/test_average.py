from functools import partial

import conditions
import mne
import numpy as np
import pandas as pd
import pytest
from helpers import assert_close, make_epochs, noisy_trials
from scipy import stats

import erpfast
from erpfast import average, denoise

FUNCTIONS = {
    "mean": partial(np.mean, axis=0),
    "median": partial(np.median, axis=0),
    "trimmed": partial(stats.trim_mean, proportiontocut=0.2),
    "winsorized": erpfast.winsorized_mean,
    "tl": erpfast.tl_mean,
    "tanh": erpfast.tanh_mean,
    "weighted": erpfast.weighted_mean,
    "adaptive": erpfast.adaptive_mean,
}
DENOISERS = ["erpsub", "sobi", "easa", "wasde", "wiener"]
ESTIMATORS = [(m, None) for m in FUNCTIONS] + [("tl", d) for d in DENOISERS]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_name_means_its_function(rng, name):
    x = noisy_trials(rng)
    assert_close(average(x, name, picks=[4, 1]), FUNCTIONS[name](x)[[4, 1]])


@pytest.mark.parametrize("name", [name for name in FUNCTIONS if name != "adaptive"])
def test_names_conditions_and_picks(rng, name):
    x, by = noisy_trials(rng), rng.permutation(30) % 2
    result = average(x, name, by=by, picks=[4, 1])
    assert list(result) == [0, 1]
    for label, waveform in result.items():
        assert_close(waveform, FUNCTIONS[name](x[by == label])[[4, 1]])


def test_the_adaptive_mean_keeps_conditions_apart_in_its_one_fit(rng):
    x, by = noisy_trials(rng), rng.permutation(30) % 2
    effect = 1e-5 * np.sin(np.arange(96) / 9)
    before, after = (
        average(trials, "adaptive", by=by) for trials in (x, x + by[:, None, None] * effect)
    )
    assert_close(after[0], before[0], 0.01)
    assert_close(after[1], before[1] + effect, 0.01)
    assert_close(average(x, "adaptive", by=by, picks=[4, 1])[1], before[1][[4, 1]])


def test_callables(rng):
    x, by = noisy_trials(rng), np.arange(30) % 2
    assert_close(
        average(x, partial(erpfast.tl_mean, trim=4), by=by)[1], erpfast.tl_mean(x[1::2], trim=4)
    )
    before = x.copy()
    assert_close(average(x, partial(np.median, axis=0, overwrite_input=True)), np.median(before, 0))
    np.testing.assert_array_equal(x, before)
    with pytest.raises(ValueError, match="must reduce the first axis"):
        average(x, np.mean)


def test_masks_and_nans_with_conditions(rng):
    x, by = noisy_trials(rng), np.arange(30) % 2
    gappy = np.where(x > 3e-5 + x.mean(axis=0), np.nan, x)
    omitting = partial(erpfast.tl_mean, nan_policy="omit")
    assert_close(average(np.ma.masked_invalid(gappy), "tl", by=by)[1], omitting(gappy[1::2]))
    assert_close(average(gappy, omitting, by=by)[1], omitting(gappy[1::2]))


def test_the_adaptive_mean_needs_three_trials_in_all(rng):
    x = noisy_trials(rng)
    assert np.isfinite(average(x, "adaptive", by=["rare"] * 2 + ["usual"] * 28)["rare"]).all()
    with pytest.warns(RuntimeWarning, match="The data has too few trials"):
        assert_close(average(x[:2], "adaptive"), x[:2].mean(axis=0))


@pytest.mark.parametrize("denoiser", [None, "wiener"])
def test_too_few_trials_get_the_mean(rng, denoiser):
    x, by = noisy_trials(rng), ["rare"] * 2 + ["usual"] * 28
    with pytest.warns(RuntimeWarning, match="'rare' has too few trials") as caught:
        result = average(x, "tl", denoiser=denoiser, by=by)
    assert caught[0].filename == __file__
    expected = x[:2].mean(axis=0)
    assert_close(
        result["rare"], erpfast.Wiener().fit(x, by).transform(expected) if denoiser else expected
    )


def test_trials_without_a_label_join_no_condition(rng):
    x, by = noisy_trials(rng), pd.array([None] * 4 + ["a", "b"] * 13, dtype="string")
    with pytest.warns(RuntimeWarning, match="4 of 30 trials have no label"):
        result = average(x, by=by, denoiser="easa")
    assert_close(result["a"], average(x[4:], by=by[4:], denoiser="easa")["a"])


def test_one_fit_serves_all_conditions(rng):
    x, by = noisy_trials(rng), np.arange(30) % 3 == 0
    unfitted = erpfast.ERPSUB(n_components=2)
    expected = erpfast.ERPSUB(n_components=2).fit(x, by).transform(erpfast.tl_mean(x[by]))
    assert_close(average(x, "tl", denoiser=unfitted, by=by)[True], expected)
    assert not hasattr(unfitted, "filters_")
    trials_first = erpfast.tl_mean(erpfast.WaSDe().fit_transform(x, by)[by])
    assert_close(average(x, "tl", denoiser="wasde", by=by)[True], trials_first)


@pytest.mark.parametrize("kind", [erpfast.EASA, erpfast.Wiener])
def test_a_fitted_denoiser_is_used_as_it_is(rng, kind):
    x, fitted = noisy_trials(rng), kind().fit(noisy_trials(rng))
    expected = fitted.transform(erpfast.adaptive_mean(x))[[2]]
    assert_close(average(x, "adaptive", denoiser=fitted, picks=2), expected)
    assert_close(denoise(x, fitted), fitted.transform(x))


@pytest.mark.parametrize(
    ("denoiser", "n_pairs"), [("erpsub", 30), ("easa", 3), ("wasde", 2), ("wiener", 8)]
)
@pytest.mark.parametrize("noisier", [1, 1.5])
def test_conditions_keep_the_same_amplitude(denoiser, n_pairs, noisier):
    """The more that a fit varies from one person to the next, the more people it gets."""
    common, rare = conditions.amplitude_kept(denoiser, noisier, n_pairs)
    assert rare == pytest.approx(common, abs=0.05)


def test_erpsub_keeps_an_effect_of_the_rare_condition():
    assert conditions.effect_kept("erpsub", n_pairs=40) > 0.8


def test_the_evoked_is_complete(rng, tmp_path):
    epochs = make_epochs(rng, types=["eeg"] * 4 + ["eog", "stim"], baseline=(None, 0))
    epochs.shift_time(0.003)
    epochs.info["description"] = "pilot"
    ours, theirs = (
        average(epochs, partial(erpfast.tl_mean, trim=2), by="event")["b"],
        epochs["b"].average(),
    )
    for name in ("nave", "comment", "baseline", "ch_names", "kind"):
        assert getattr(ours, name) == getattr(theirs, name)
    np.testing.assert_array_equal(ours.times, theirs.times)
    assert (
        ours.info["description"] == f"pilot; erpfast {erpfast.__version__}: method=tl_mean(trim=2)"
    )
    assert epochs.info["description"] == "pilot"
    ours.save(tmp_path / "x-ave.fif")
    assert_close(mne.read_evokeds(tmp_path / "x-ave.fif")[0].data, ours.data, 1e-6)
    assert_close(average(epochs, "mean").data, epochs.average().data)
    assert average(epochs).comment == epochs.average().comment


@pytest.mark.parametrize(("method", "denoiser"), ESTIMATORS)
def test_baseline_and_reference_are_restored_and_picks_change_nothing(rng, method, denoiser):
    epochs = make_epochs(rng, types=["eeg"] * 7 + ["eog"], baseline=(None, 0))
    epochs.info["bads"] = ["Ch6"]
    epochs.set_eeg_reference()
    before = epochs.get_data()
    evoked = average(epochs, method, denoiser=denoiser)
    assert np.abs(evoked.data[:, evoked.times <= 0].mean(axis=1)).max() < 1e-17
    assert np.abs(evoked.data[:6].mean(axis=0)).max() < 1e-17
    picked = average(epochs, method, denoiser=denoiser, picks=["ch6", "CH2"])
    assert_close(picked.data, evoked.copy().pick(["Ch6", "Ch2"]).data, 1e-9)
    np.testing.assert_array_equal(epochs.get_data(), before)


def test_another_reference_and_a_cropped_baseline_are_left_alone(rng):
    epochs = make_epochs(rng, baseline=(None, 0)).crop(-0.05)
    assert_close(average(epochs, "median").data, np.median(epochs.get_data(), axis=0))


def test_a_baseline_is_restored_only_where_the_trials_still_have_it(rng):
    epochs = make_epochs(rng, baseline=(None, 0))
    filtered, shifted = epochs.copy().filter(1, None, method="iir"), epochs.copy().shift_time(-0.1)
    for changed in (filtered, shifted, epochs.copy().apply_function(lambda x: np.abs(x))):
        assert_close(average(changed, "median").data, np.median(changed.get_data(), axis=0))
    smooth = epochs.filter(None, 5, method="iir").resample(1000).apply_baseline().decimate(8)
    evoked = average(smooth, "median")
    assert np.abs(evoked.data[:, evoked.times <= 0].mean(axis=1)).max() < 1e-17


def test_channels_of_one_type_get_their_baseline_back_together(rng):
    epochs = make_epochs(rng, types=["eeg"] * 5 + ["eog"], baseline=(None, 0))
    epochs.get_data(copy=False)[:, 4:] += 1e-5
    evoked = average(epochs, "median", picks="all")
    assert (np.abs(evoked.data[:, evoked.times <= 0].mean(axis=1)) < 1e-17).tolist() == [1] * 5 + [
        0
    ]


def test_a_denoiser_fitted_to_bad_channels_too_is_told_the_way_out(rng):
    epochs = make_epochs(rng)
    epochs.info["bads"] = ["Ch1"]
    for job in average, denoise:
        with pytest.raises(ValueError, match=r"only 5 of these 6 .*get_data"):
            job(epochs, denoiser=erpfast.EASA().fit(epochs.get_data()))
        assert (
            job(epochs, denoiser=erpfast.EASA().fit(epochs.get_data("data"))).ch_names[1] == "Ch1"
        )


@pytest.mark.parametrize("picks", [[2, 2, 0], ["Ch2", "ch2", "Ch0"]])
def test_a_channel_picked_twice_comes_once(rng, picks):
    assert average(make_epochs(rng), picks=picks).ch_names == ["Ch2", "Ch0"]


def test_too_few_trials_in_a_fold(rng):
    with pytest.raises(ValueError, match=r"With folds=2, each fit of Wiener\(\) needs at least 3"):
        denoise(noisy_trials(rng, 4), "wiener", folds=2)


def test_restoring_does_not_spread_a_nan(rng):
    epochs = make_epochs(rng, baseline=(None, 0)).set_eeg_reference()
    epochs.get_data(copy=False)[0, 1, 5] = np.nan
    assert np.argwhere(np.isnan(average(epochs, "tl").data)).tolist() == [[1, 5]]


@pytest.mark.parametrize(("method", "denoiser"), ESTIMATORS[-7:])
def test_bad_and_auxiliary_channels_stay_out_of_the_fit(rng, method, denoiser):
    epochs = make_epochs(rng, types=["eeg"] * 5 + ["mag"] * 3 + ["stim"])
    epochs.info["bads"] = ["Ch1"]
    data = epochs.get_data(copy=False)
    data[3, 1, 5], data[:, 8] = np.nan, 255
    evoked = average(epochs, method, denoiser=denoiser)
    good = [0, 2, 3, 4, 5, 6, 7]
    expected = average(data[:, good], method, denoiser=denoiser)
    np.testing.assert_allclose(evoked.data[good], expected, rtol=1e-9)
    assert_close(evoked.data[1], erpfast.tl_mean(data[:, 1]))
    data[11, 6, 9] = np.inf
    with pytest.raises(ValueError, match=r"inf at trial 11, channel 6 \(Ch6\), sample 9"):
        average(epochs, method, denoiser=denoiser, by="event")


def test_epochs_that_are_not_loaded_stay_as_they_are(rng):
    signal = 1e-5 * rng.standard_normal((3, 3000))
    signal[0, 510] = 1
    raw = mne.io.RawArray(signal, mne.create_info(3, 100, "eeg"))
    events = np.c_[np.arange(1, 21) * 100, np.zeros(20, int), np.arange(20) % 2 + 1]
    lazy, loaded = (mne.Epochs(raw, events, reject={"eeg": 0.1}, preload=p) for p in (False, True))
    result = average(lazy, by=events[:, 2])
    assert (result[1].nave, result[2].nave) == (9, 10)
    assert_close(result[1].data, average(loaded, by="event")["1"].data)
    assert_close(denoise(lazy, "easa").get_data(), denoise(loaded, "easa").get_data())
    assert not lazy.preload
    assert len(lazy.events) == 20


def test_by_metadata(rng):
    epochs = make_epochs(rng, metadata=pd.DataFrame({"load": np.arange(40) // 10}))
    result = average(epochs, "tl", by="load")
    assert [(key, e.comment, e.nave) for key, e in result.items()] == [
        (i, str(i), 10) for i in range(4)
    ]
    assert_close(result[2].data, erpfast.tl_mean(epochs.get_data()[20:30]))


@pytest.mark.parametrize(
    ("on_epochs", "options", "message"),
    [
        (False, {"method": "trim"}, "'adaptive' or a callable; got 'trim'"),
        (False, {"denoiser": erpfast.EASA}, "or an instance"),
        (False, {"by": "event"}, "needs MNE Epochs"),
        (False, {"by": [1, 2]}, "each of 40 trials"),
        (False, {"picks": [6]}, "6 channels by index"),
        (False, {"picks": "Cz"}, "Names need MNE Epochs"),
        (True, {"by": "load"}, "'event' or a metadata column"),
        (True, {"picks": ["Ch1", "Ch9"]}, "unknown channel 'Ch9'"),
    ],
)
def test_errors(rng, on_epochs, options, message):
    epochs = make_epochs(rng)
    with pytest.raises(ValueError, match=message):
        average(epochs if on_epochs else epochs.get_data(), **options)
    with pytest.raises(TypeError, match="give Epochs to erpfast"):
        erpfast.tl_mean(epochs)


@pytest.mark.parametrize("denoiser", DENOISERS)
def test_denoise_never_fits_to_the_trial_that_it_filters(rng, denoiser):
    x, by = noisy_trials(rng, 10, 4), np.arange(10) % 2
    model = erpfast.ERPSUB(n_components=2) if denoiser == "erpsub" else denoiser
    fitted = erpfast._denoisers.find_denoiser(model)._clone().fit(x[1:], by[1:])
    assert_close(denoise(x, model, by=by, folds=10)[0], fitted.transform(x[0]), 1e-9)
    assert_close(denoise(x, model, by=by, folds=None), fitted.fit_transform(x, by), 1e-9)


def test_cross_fitting_keeps_pure_noise_insignificant(rng):
    def share_significant(folds):
        noises = rng.standard_normal((20, 30, 24, 10))
        trials = np.array([denoise(x, erpfast.ERPSUB(n_components=1), folds=folds) for x in noises])
        return np.mean(stats.ttest_1samp(trials, 0, axis=1).pvalue < 0.05)

    assert share_significant(5) < 0.09
    assert share_significant(None) > 0.15


def test_denoised_epochs(rng):
    epochs = make_epochs(rng, types=["eeg"] * 4 + ["stim"], baseline=(None, 0))
    epochs.info["bads"], before = ["Ch3"], epochs.get_data()
    clean = denoise(epochs, "wasde", by="event")
    np.testing.assert_array_equal(epochs.get_data(), before)
    np.testing.assert_array_equal(clean.get_data()[:, 3:], before[:, 3:])
    np.testing.assert_array_equal(clean.events, epochs.events)
    assert clean.get_data()[:, :3].std() < before[:, :3].std()
    assert np.abs(clean.get_data()[:, :3, :21].mean(axis=2)).max() < 1e-17
    assert "WaSDe(), cross-fitted over 5 folds" in clean.info["description"]
    assert denoise(epochs, "easa", picks="ch2").ch_names == ["Ch2"]
    with pytest.raises(ValueError, match="folds must be a whole number from 2 to 40"):
        denoise(epochs, "easa", folds=1)
