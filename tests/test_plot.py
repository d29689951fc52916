import warnings

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest
from helpers import assert_close, make_epochs
from scipy import stats

import erpfast
from erpfast import metrics, plot


@pytest.fixture(autouse=True)
def drawn_and_closed():
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


def curves(ax, length):
    return [line.get_ydata() for line in ax.lines if len(line.get_ydata()) == length]


def test_waveforms_show_the_estimate_the_mean_and_a_band(rng):
    epochs = make_epochs(rng, names=["_a", r"$\b$"], baseline=(None, 0))
    ax = plt.subplots()[1]
    assert plot.waveforms(epochs, picks=["Ch1", "ch2"], by="event", ax=ax) is ax.figure
    expected = [
        1e6 * erpfast.average(epochs, method, by="event", picks=[1, 2])[name].data.mean(axis=0)
        for name in epochs.event_id
        for method in ("mean", "adaptive")
    ]
    assert_close(curves(ax, 101), expected)
    band = ax.collections[0].get_paths()[0]
    assert band.contains_points(np.c_[1e3 * epochs.times, expected[1]][1:-1]).all()
    assert len(ax.get_legend().get_texts()) == 3


def half_widths(ax):
    """For each band, half its height at each time."""
    corners = [band.get_paths()[0].vertices for band in ax.collections]
    return np.array(
        [[np.ptp(y[x == t]) / 2 for t in np.unique(x)] for x, y in map(np.transpose, corners)]
    )


def test_the_bands_of_the_mean_are_students_and_welchs_intervals(rng):
    epochs = make_epochs(rng, names="abc")
    options = {"picks": "Ch1", "method": "mean", "contrast": ("b", "a")}
    ax = plot.waveforms(epochs, **options).axes[0]
    a, b = (1e6 * epochs[name].get_data("Ch1")[:, 0] for name in "ab")
    tests = stats.ttest_1samp(a, 0), stats.ttest_1samp(b, 0), stats.ttest_ind(b, a, equal_var=False)
    expected = [np.diff(test.confidence_interval(), axis=0)[0] / 2 for test in tests]
    assert_close(half_widths(ax), expected, 1e-9)
    assert_close(curves(ax, 101)[-1], b.mean(axis=0) - a.mean(axis=0))
    assert ax.get_legend().get_texts()[2].get_text() == "b - a (27 trials)"
    assert "95% pointwise band" in ax.get_title("left")

    wide = plot.waveforms(epochs, band="simultaneous", **options).axes[0]
    assert (half_widths(wide) > 1.5 * half_widths(ax)).all()
    assert "95% simultaneous band" in wide.get_title("left")
    with pytest.raises(ValueError, match="band must be one of 'pointwise', 'simultaneous'"):
        plot.waveforms(epochs, picks="Ch1", band="both")


@pytest.mark.parametrize("method", ["tl", "median", "adaptive"])
@pytest.mark.parametrize("band", ["pointwise", "simultaneous"])
def test_the_bands_hold_the_true_wave(rng, monkeypatch, method, band):
    drawn, ax, info = [], plt.subplots()[1], mne.create_info(1, 100, "eeg")
    monkeypatch.setattr(plot, "draw_curves", lambda ax, times, curves, unit: drawn.extend(curves))
    for _ in range(150):
        noise = 1e-5 * erpfast.simulate.noise((12, 1, 30), 100, random_state=rng)
        plot.waveforms(mne.EpochsArray(noise, info), picks=[0], method=method, band=band, ax=ax)
    inside = np.array([np.abs(curve.wave) <= curve.half_width for curve in drawn])
    if band == "pointwise":
        assert 0.94 < inside.mean() < 0.98
    else:
        assert inside.all(axis=1).mean() > 0.91


def test_the_weighted_means_band_holds_the_whole_wave_despite_blinks(monkeypatch):
    drawn, ax, info = [], plt.subplots()[1], mne.create_info(1, 250, "eeg")
    monkeypatch.setattr(plot, "draw_curves", lambda ax, times, curves, unit: drawn.extend(curves))
    pool = erpfast.simulate.recording(n_trials=3600, n_channels=3, snr=0).trials[:, [1]]
    options = {"picks": [0], "method": "weighted", "band": "simultaneous", "ax": ax}
    with warnings.catch_warnings(action="ignore"):  # of the blinks
        for trials in np.split(pool, 300):
            plot.waveforms(mne.EpochsArray(trials, info, None, -0.2, baseline=(None, 0)), **options)
    waves, widths = np.array([[curve.wave, curve.half_width] for curve in drawn]).transpose(1, 0, 2)
    assert (np.abs(waves - waves.mean(axis=0)) <= widths).all(axis=1).mean() > 0.93


def test_the_plain_mean_is_drawn_on_the_estimates_baseline(rng):
    epochs = make_epochs(rng, baseline=(None, 0))
    epochs.get_data(copy=False)[:] += 2e-7  # as much as decimating leaves
    lines = np.array(curves(plot.waveforms(epochs, picks="Ch1").axes[0], 101))
    np.testing.assert_allclose(lines[:, :21].mean(axis=1), [0, 0], atol=1e-12)


def test_a_refitted_band_is_that_of_the_pseudo_trials(rng):
    epochs = make_epochs(rng)
    quick, slow = (
        half_widths(plot.waveforms(epochs, picks="Ch1", method=method).axes[0])
        for method in ("mean", lambda trials: trials.mean(axis=0))
    )
    np.testing.assert_allclose(slow, quick, rtol=0.2)
    assert slow.mean() == pytest.approx(quick.mean(), rel=0.04)


def test_erp_image(rng):
    epochs = make_epochs(rng)
    before, after = (ax.images[0] for ax in plot.erp_image(epochs, "wasde", picks="Ch2").axes[:2])
    assert_close(before.get_array(), 1e6 * epochs.get_data()[:, 2])
    assert_close(after.get_array(), 1e6 * erpfast.denoise(epochs, "wasde").get_data()[:, 2])
    assert before.get_clim() == after.get_clim()


def test_convergence(rng):
    epochs = make_epochs(rng, 12)
    figure = plot.convergence(epochs, ["mean", "erpsub", ("tl", "easa")], picks="Ch1")
    pairs = [("mean", None), ("mean", "erpsub"), ("tl", "easa")]
    expected = [
        metrics.convergence(epochs.get_data(), m, denoiser=d)[:, 1] * 1e12 for m, d in pairs
    ]
    assert_close(curves(figure.axes[0], 11), expected)


def test_comparison():
    rows = [
        ("mean", None, 1, 1, 1, 1),
        ("mean", "easa", 2, 1.5, 3, 0.6),
        ("mean", "sobi", *[np.nan] * 4),
    ]
    table = pd.DataFrame(
        rows, columns=["method", "denoiser", "gain", "gain_low", "gain_high", "amplitude"]
    )
    ax = plot.comparison(table).axes[0]
    assert [label.get_text() for label in ax.get_yticklabels()] == [
        "mean + sobi",
        "mean",
        "mean + easa",
    ]
    assert [text.get_text() for text in ax.texts[:3]] == ["unknown", "100%", "60%"]
    with pytest.raises(ValueError, match="lacks the columns"):
        plot.comparison(table[["gain"]])


def test_many_conditions_get_a_colour_each(rng):
    epochs = make_epochs(rng, 45, names="abcdefghi")
    legend = plot.waveforms(epochs, picks="Ch1", by="event").axes[0].get_legend()
    assert len({line.get_color() for line in legend.get_lines()}) == 9 + 1


def test_gains_close_to_one_get_several_ticks():
    gains = {"gain": [1.02, 1.1], "gain_low": [0.98, 1.05], "gain_high": [1.05, 1.2]}
    table = pd.DataFrame({"method": ["tl", "adaptive"], "denoiser": None, "amplitude": 1.0} | gains)
    ax = plot.comparison(table).axes[0]
    left, right = ax.get_xlim()
    assert sum(left <= tick <= right for tick in ax.get_xticks()) >= 3


def test_convergence_needs_a_method(rng):
    with pytest.raises(ValueError, match="methods must name at least one"):
        plot.convergence(make_epochs(rng), [])
