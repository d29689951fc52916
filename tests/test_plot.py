import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import assert_close, make_epochs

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
        for method in ("mean", "tl")
    ]
    assert_close(curves(ax, 101), expected)
    band = ax.collections[0].get_paths()[0]
    assert band.contains_points(np.c_[1e3 * epochs.times, expected[1]][1:-1]).all()
    assert len(ax.get_legend().get_texts()) == 3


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
