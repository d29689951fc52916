"""The figures of a study draw its numbers."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import assert_close
from scipy import stats
from studies import INSIDE, PLAIN, QUESTION, TIMES, WINDOW, analyse, people, person, values_of

from erpfast import plot

EVERYONE = people(5) | {"few": person(9, "aabbbb")}
TROUGH = {"score": "area_latency", "polarity": "negative", "window": WINDOW}


@pytest.fixture(scope="module")
def result():
    measures = QUESTION["measures"] | {"trough": QUESTION["measures"]["P3"] | TROUGH}
    plan = QUESTION | PLAIN | {"epochs": {"min_trials": 3}, "measures": measures}
    yield analyse(plan, EVERYONE)[0]
    plt.close("all")


def waves_of(event):
    evokeds = (epochs[event].apply_baseline().average() for epochs in EVERYONE.values())
    return 1e6 * np.array([evoked.get_data(["Cz", "Pz"]).mean(axis=0) for evoked in evokeds])


def half_width(band):
    x, y = band.get_paths()[0].vertices.T
    return [np.ptp(y[np.isclose(x, time)]) / 2 for time in 1e3 * TIMES]


@pytest.mark.parametrize("measure", ["P3", "trough"])
def test_grand_averages_and_their_bands(result, measure):
    """Someone whose latency is not found still has a wave."""
    assert result.measures.query("measure == 'trough'").value.isna().any()
    (ax,) = plot.grand_average(result, measure).axes
    a, b = waves_of("a")[:5], waves_of("b")
    effect = a - b[:5]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["a", "b", "effect"]
    assert_close([line.get_ydata() for line in ax.lines[:3]], [w.mean(0) for w in (a, b, effect)])
    # For two conditions, Cousineau and Morey's band is the difference's over the root of 2.
    reach = stats.t.ppf(0.975, 4) * stats.sem(effect)
    expected = [reach / 2**0.5, reach / 2**0.5, reach]
    assert_close([half_width(band) for band in ax.collections], expected, 1e-9)


def test_scores(result):
    ax = plot.scores(result, "P3").axes[2]
    intervals, dots, _ = ax.collections
    assert_close(dots.get_offsets().data[:, 0], values_of(result))
    assert_close([s[0, 0] for s in intervals.get_segments()], values_of(result, column="ci_low"))
    assert (dots.get_facecolors() == 1).all(axis=1).tolist() == [False] * 5 + [True]
    assert ax.lines[0].get_xdata() == pytest.approx(values_of(result)[:5].mean())
    assert plot.scores(result, "trough").axes[0].get_xlabel() == "50% area latency (ms)"
    own = plot.scores(result, "P3", ax=plt.subplots()[1]).axes[0]
    assert [label.get_text() for label in own.get_yticklabels()] == [*EVERYONE, "Mean"]


def test_scalp_maps_have_the_scale_of_the_windows_mean(result):
    maps = {ax.get_title(): ax.images[0] for ax in plot.topography(result, "P3").axes if ax.images}
    limits = {
        n: 1e6 * np.abs(e.data[:, INSIDE].mean(axis=1)).max() for n, e in result.grand.items()
    }
    assert list(maps) == ["a", "b", "effect"]
    assert maps["effect"].get_clim() == pytest.approx((-limits["effect"], limits["effect"]))
    assert maps["b"].get_clim()[1] == pytest.approx(max(limits["a"], limits["b"]))


def test_what_cannot_be_drawn(result):
    with pytest.raises(ValueError, match=r"got 'p3'. The nearest are \['P3'"):
        plot.scores(result, "p3")
    with pytest.raises(TypeError, match=r"must come from erpfast\.run_study"):
        plot.grand_average(result.measures, "P3")
    few, _ = analyse(QUESTION | PLAIN, people(2, channels=["Cz", "Pz"]))
    with pytest.raises(ValueError, match="four or more channels"):
        plot.topography(few, "P3")


def test_negative_up(result):
    assert not plot.grand_average(result, "P3").axes[0].yaxis_inverted()
    turned, _ = analyse(QUESTION | PLAIN | {"report": {"negative_up": True}}, people(2))
    assert plot.grand_average(turned, "P3").axes[0].yaxis_inverted()
