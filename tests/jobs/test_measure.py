import mne
import numpy as np
import pytest
from helpers import assert_close, make_epochs
from scipy import stats

import erpfast
from erpfast import measure, simulate

RELEASED_COLUMNS = ["condition", "score", "value", "unit", "sme", "n_trials", "flag"]


def score_of(values, score, sfreq=10.0, **options):
    """Score a waveform in µV, given as identical trials from time 0."""
    data = np.tile(np.multiply(values, 1e-6), (12, 1, 1))
    epochs = mne.EpochsArray(data, mne.create_info(["Cz"], sfreq, "eeg"))
    return measure(epochs, (0, epochs.tmax), picks="Cz", score=score, n_boot=9, **options).iloc[0]


def test_a_negative_peak_of_positive_values():
    assert score_of([5, 3, 1, 3, 5], "peak_amplitude", polarity="negative").value == pytest.approx(
        1
    )
    row = score_of([5, 3, 1, 3, 5], "peak_latency", polarity="negative")
    assert (row.value, row.unit, row.flag) == (pytest.approx(200), "ms", "")


def test_latencies_lie_between_samples():
    assert score_of([2, 2, 2, 2], "area_latency").value == pytest.approx(150)
    assert score_of(-((np.arange(5) - 2.3) ** 2), "peak_latency").value == pytest.approx(230)
    assert score_of([0, 1, 1, 0], "peak_latency").value == pytest.approx(150)
    assert score_of([0, 6, 0, 2, 8, 1], "onset_latency").value == pytest.approx(300 + 100 / 3)


@pytest.mark.parametrize(
    ("values", "score", "flag"),
    [
        ([1, 2, 3], "peak_latency", "edge"),
        ([3, 2, 1], "onset_latency", "edge"),
        ([2, 2, 2], "peak_latency", "flat"),
        ([0, 0, 0], "onset_latency", "flat"),
        ([-1, -2, -1], "area_latency", "polarity"),
        ([-2, -1, -2], "onset_latency", "polarity"),
        ([3, 4, 1], "onset_latency", "before the window"),
    ],
)
def test_a_flag_instead_of_a_plausible_value(values, score, flag):
    row = score_of(values, score)
    assert flag in row.flag
    assert np.isnan([row.value, row.sme]).all()


@pytest.mark.parametrize("score", ["mean_amplitude", "peak_latency"])
def test_nan_is_refused_or_flagged(score):
    with pytest.raises(ValueError, match="NaN at trial 0"):
        score_of([1, np.nan, 1], score)
    row = score_of([1, np.nan, 1], score, method="tl")
    assert "NaN" in row.flag
    assert np.isnan([row.value, row.sme]).all()


def test_a_fraction_and_weights_on_channels(rng):
    assert score_of([2, 2, 2, 2, 2], "area_latency", fraction=0.25).value == pytest.approx(100)
    assert score_of([0, 4, 8, 0], "onset_latency", fraction=0.25).value == pytest.approx(50)
    with pytest.raises(ValueError, match="fraction is for"):
        score_of([0, 1, 0], "peak_latency", fraction=0.25)
    epochs = make_epochs(rng)
    row = measure(epochs, (0.1, 0.3), picks={"Ch1": 1, "Ch2": -1}, method="mean").iloc[0]
    trials = epochs.copy().crop(0.1, 0.3).get_data(["Ch1", "Ch2"]).mean(axis=2) @ [1e6, -1e6]
    expected = stats.ttest_1samp(trials, 0)
    assert_close([row.value, row.p], [trials.mean(), expected.pvalue])


def test_a_peak_amplitude_on_the_edge_is_given_and_flagged():
    row = score_of([1, 2, 3], "peak_amplitude")
    assert (row.value, row.flag) == (pytest.approx(3), "peak on the window's edge")


def test_agrees_with_mne(rng):
    erp = pytest.importorskip("mne.stats.erp")
    if not hasattr(erp, "compute_peak"):
        pytest.skip("this MNE has no compute_peak")
    times = np.arange(-20, 81) / 100
    data = 1e-6 * (simulate.peaks(times, 0.4, 0.08, -9) + rng.standard_normal((80, 2, 101)))
    epochs = mne.EpochsArray(data, mne.create_info(2, 100, "eeg"), tmin=-0.2)
    window, theirs = (0.204, 0.596), {"evoked": epochs.average(), "mode": "neg", "average": True}
    theirs |= {"start": window[0], "stop": window[1]}

    def ours(score, picks="eeg", window=window):
        return measure(
            epochs, window, picks=picks, score=score, polarity="negative", method="mean"
        ).iloc[0]

    peak = erp.compute_peak(**theirs).iloc[0]
    assert ours("peak_amplitude").value == pytest.approx(peak.amplitude * 1e6)
    assert abs(ours("peak_latency").value - peak.latency * 1e3) <= 5
    assert (
        0
        <= erp.compute_frac_area_latency(**theirs).iloc[0, 1] * 1e3 - ours("area_latency").value
        < 10
    )
    assert (
        0
        <= erp.compute_frac_peak_latency(**theirs).iloc[0, 1] * 1e3 - ours("onset_latency").value
        < 10
    )
    sme = erp.compute_sme(epochs, 0.2, 0.6)[0] * 1e6
    assert ours("mean_amplitude", [0], (0.2, 0.59)).sme == pytest.approx(sme, rel=0.07)


@pytest.mark.parametrize("estimator", [{}, {"method": "adaptive"}, {"denoiser": "erpsub"}], ids=str)
def test_it_scores_what_average_returns(rng, estimator):
    epochs = make_epochs(rng, baseline=(None, 0)).set_eeg_reference()
    table = measure(
        epochs, (0.1, 0.3), picks=["ch4", "Ch1"], contrast=("b", "a"), n_boot=20, **estimator
    )
    evokeds = erpfast.average(epochs, by="event", picks=[1, 4], **estimator)
    a, b = (1e6 * evoked.crop(0.1, 0.3).data.mean() for evoked in evokeds.values())
    assert list(table) == [*RELEASED_COLUMNS, "ci_low", "ci_high", "p", "method"]
    assert table.condition.tolist() == ["a", "b", "b - a"]
    assert table.n_trials.tolist() == [20, 20, 40]
    assert_close(table.value, [a, b, b - a], 1e-9)
    assert (table.sme > 0).all()


@pytest.mark.parametrize("score", ["mean_amplitude", "peak_amplitude", "area_latency"])
@pytest.mark.parametrize("referenced", [False, True])
def test_the_quick_bootstrap_of_the_mean_equals_repeating_everything(rng, score, referenced):
    """A function of the user's own is refitted, to the same draws."""
    epochs = make_epochs(rng, baseline=(-0.1, 0))
    if referenced:
        epochs.set_eeg_reference()
    options = {"picks": [1, 4], "score": score, "contrast": ("a", "b"), "n_boot": 70}
    quick, slow = (
        measure(epochs, (0, 0.6), method=method, **options)
        for method in ("mean", lambda trials: trials.mean(axis=0))
    )
    assert quick.sme.notna().any()
    assert_close(quick[["value", "sme"]], slow[["value", "sme"]], 1e-9)


@pytest.mark.parametrize("function", [erpfast.tl_mean, erpfast.trim_mean, erpfast.weighted_mean])
def test_the_quick_bootstrap_of_a_robust_average_is_close_to_repeating_it(rng, function):
    epochs = make_epochs(rng, 120, baseline=(-0.1, 0)).set_eeg_reference()
    quick, slow = (
        measure(epochs, (0.1, 0.3), picks=[1, 4], method=method, n_boot=300).sme[0]
        for method in (function, lambda trials: function(trials))
    )
    assert quick != slow
    assert quick == pytest.approx(slow, rel=0.04)


def test_cross_validated_settings_are_held_fixed(rng, monkeypatch):
    seen, fit = [], erpfast.ERPSUB._fit
    monkeypatch.setattr(
        erpfast.ERPSUB, "_fit", lambda s, *a: seen.append((s.n_components, len(a[0]))) or fit(s, *a)
    )
    measure(make_epochs(rng), (0.1, 0.3), picks="Ch1", denoiser="erpsub", n_boot=4)
    assert seen == [(None, 40), *[(3, 40)] * 4]  # a trial drawn twice counts twice


@pytest.mark.parametrize("method", ["mean", "tl", "weighted"])
def test_the_error_is_the_spread_of_the_score(method):
    def row(seed):
        data = simulate.recording(n_trials=40, n_channels=1, random_state=seed)
        epochs = mne.EpochsArray(data.trials, mne.create_info(1, 250, "eeg"), tmin=-0.2)
        table = measure(epochs, (0.3, 0.5), picks=[0], method=method, n_boot=15, random_state=seed)
        return table.value[0], table.sme[0]

    values, errors = np.transpose([row(seed) for seed in range(200)])
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(values.std(), rel=0.15)


def test_units_and_bad_channels(rng):
    epochs = make_epochs(rng, types=["eeg"] * 3 + ["mag", "grad"])
    epochs.info["bads"] = ["Ch0"]
    means = epochs.copy().crop(0.1, 0.3).get_data().mean(axis=(0, 2))
    for picks, expected in {
        "eeg": (1e6 * means[1:3].mean(), "µV"),
        "mag": (1e15 * means[3], "fT"),
        "grad": (1e13 * means[4], "fT/cm"),
    }.items():
        row = measure(epochs, (0.1, 0.3), picks=picks, method="mean", n_boot=0).iloc[0]
        assert (row.value, row.unit) == (pytest.approx(expected[0]), expected[1])
        assert np.isnan(row.sme)
    with pytest.warns(RuntimeWarning, match="never used: Ch0"):
        assert measure(epochs, (0.1, 0.3), picks="Ch0", n_boot=0).value.isna().all()
    with pytest.raises(ValueError, match="of one type"):
        measure(epochs, (0.1, 0.3), picks=["Ch1", "Ch3"])


def test_an_unstable_latency_and_a_lone_trial_are_flagged(rng):
    data = 1e-6 * (np.array([0, 0.1, 0]) + rng.standard_normal((41, 1, 3)))
    data[1:] += 1e-6 * np.array([0, 0.1, 0]) - data[1:].mean(axis=0)
    data[0] = [0, 1e-6, 0]
    epochs = mne.EpochsArray(data, mne.create_info(1, 10, "eeg"))
    table = measure(
        epochs, (0, 0.2), picks=[0], score="peak_latency", method="mean", by=np.arange(41) > 0
    )
    assert "one trial" in table.flag[0]
    assert "of bootstraps" in table.flag[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": (300, 500)}, "Times are in seconds"),
        ({"window": (0.5, 0.3)}, "in that order"),
        ({"window": (None, 0.3)}, "two numbers in seconds"),
        ({"window": 0.3}, r"must be \(start, stop\)"),
        ({"window": (0.3, 0.3), "score": "peak_latency"}, "Widen it"),
        ({"score": "area"}, "score must be one of"),
        ({"polarity": "neg"}, "polarity must be one of"),
        ({"contrast": ("a", "c")}, r"conditions of \['a', 'b'\]"),
        ({"contrast": ("a", "a")}, "two different conditions"),
        ({"n_boot": 10**9}, "from 0 to 100,000"),
        ({"epochs": np.zeros((9, 2, 9))}, "must be mne.Epochs"),
    ],
)
def test_errors(rng, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        measure(**{"epochs": make_epochs(rng), "window": (0.1, 0.3), "picks": "Ch1"} | options)


def test_a_contrast_pools_events_by_tag_as_mne_does(rng):
    epochs = make_epochs(rng, names=["aud/l", "aud/r", "vis/l", "vis/r", "catch"])
    options = {"picks": "Ch1", "n_boot": 0, "method": "tl"}  # which takes each condition alone
    table = measure(epochs, (0.3, 0.5), contrast=("aud", "vis"), **options)
    assert table.condition.tolist() == [
        "aud",
        "vis",
        "catch",
        *list(epochs.event_id)[:4],
        "aud - vis",
    ]
    alone = [measure(epochs[tag], (0.3, 0.5), **options) for tag in ("aud", "vis")]
    assert table.value[7] == pytest.approx(alone[0].value[0] - alone[1].value[0])
    with pytest.raises(ValueError, match="two different conditions"):
        measure(epochs, (0.3, 0.5), picks="Ch1", contrast=("aud", "l"))


def test_pooling_neither_counts_a_trial_twice_nor_splits_a_denoisers_conditions(rng):
    epochs = make_epochs(rng, names=["aud/l", "aud/r", "vis", "vis/error"])

    def values(**options):
        table = measure(epochs, (0.3, 0.5), picks="Ch1", n_boot=0, **options)
        return table.set_index("condition").value

    alone = values(method="adaptive", by="event")
    assert_close(values(method="adaptive", contrast=("aud", "vis"))[alone.index], alone, 1e-6)
    pooled = values(
        method="tl", denoiser="easa", by=np.resize(["aud", "aud", "vis", "vis/error"], 40)
    )
    assert_close(
        values(method="tl", denoiser="easa", contrast=("aud", "vis"))[pooled.index], pooled, 1e-9
    )


def test_an_event_s_whole_name_pools_nothing(rng):
    epochs = make_epochs(rng, names=["go", "go/error", "stop", "stop/error"])
    table = measure(epochs, (0.3, 0.5), picks="Ch1", contrast=("go", "stop"), n_boot=0)
    assert table.n_trials.tolist() == [10, 10, 10, 10, 20]


def test_a_bad_channel_is_flagged(rng):
    epochs = make_epochs(rng)
    epochs.info["bads"] = ["Ch2"]
    with pytest.warns(RuntimeWarning, match="never used: Ch2"):
        table = measure(epochs, (0.3, 0.5), picks=["Ch1", "Ch2"], n_boot=0)
    assert table.flag[0] == "without Ch2 (bad or missing)"
    assert table.value[0] == measure(epochs, (0.3, 0.5), picks="Ch1", n_boot=0).value[0]
