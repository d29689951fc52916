import matplotlib.pyplot as plt
import numpy as np
import pytest

from erpfast._report.figures.significance import draw_significance
from erpfast._stats.permutation import permutation_test_of_arrays


@pytest.fixture
def x(rng):
    """An effect in channel 1, at samples 4 to 6, and no other."""
    x = rng.standard_normal((9, 3, 10))
    x -= x.mean(axis=0)
    x[:, 1, 4:7] += 9
    yield x
    plt.close("all")


def test_the_outline_surrounds_the_significant_points(x):
    labels = {"ch_names": ["Fz", "$\\odd$", "Pz"], "times": np.arange(10) / 100}
    test = permutation_test_of_arrays(x, correction="cluster", **labels)
    figure = draw_significance(test)
    figure.canvas.draw()
    ax = figure.axes[0]
    np.testing.assert_array_equal(ax.images[0].get_array(), test.statistic)
    corners = np.reshape(ax.collections[0].get_segments(), (8 * 2, 2))
    np.testing.assert_allclose([corners.min(axis=0), corners.max(axis=0)], [[35, 0.5], [65, 1.5]])
    assert ax.get_title() == "Outlined: clusters with p < 0.05, corrected by cluster mass"
    assert ax.get_yticklabels()[0].get_text() == "Fz"
    assert ax.yaxis_inverted()


def test_one_channel_is_a_curve_on_the_axes_given(x):
    figure, ax = plt.subplots()
    assert draw_significance(permutation_test_of_arrays(x[:, 1:2], tail=1), ax) is figure
    (shade,) = ax.patches
    corners = ax.transData.inverted().transform(shade.get_verts())
    np.testing.assert_allclose([corners[:, 0].min(), corners[:, 0].max()], [3.5, 6.5])
    assert ax.get_xlabel() == "Sample"
    assert ax.get_title().startswith("Shaded: positive points")


@pytest.mark.parametrize("shape", [(1, 1), (300, 1), (2, 5)], ids=str)
def test_nothing_significant(shape):
    figure = draw_significance(permutation_test_of_arrays(np.zeros((7, *shape))))
    plt.close(figure)
    assert figure.axes[0].get_title().startswith("No points with p < 0.05")
    assert len(figure.axes[0].get_yticks()) < 80


def test_only_a_test_can_be_drawn(x):
    with pytest.raises(TypeError, match="permutation_test returns; got ndarray"):
        draw_significance(x)
