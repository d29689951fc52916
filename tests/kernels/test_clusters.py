import numpy as np
import permutation_twins as twins
import pytest
from helpers import assert_close
from scipy import sparse, stats

from erpfast._stats.design import Hypothesis
from erpfast._stats.permutation_layout import as_map, prepare_grid, prepare_model, prepare_statistic

pytestmark = pytest.mark.usefixtures("instruction_set")
each_statistic = pytest.mark.parametrize("name", ["t", "trimmed"])


def draw(rng, sizes, n_channels, n_times, n_arrangements):
    """Skewed data with outliers, and arrangements of them, the observed one first."""
    groups = [rng.standard_t(2, (size, n_channels, n_times)) + 0.5 for size in sizes]
    observed = np.arange(sum(sizes)) < sizes[0]
    if len(sizes) == 2:
        arrangements = rng.permuted(np.tile(observed, (n_arrangements, 1)), axis=1)
    else:
        arrangements = rng.random((n_arrangements, sizes[0])) < rng.random((n_arrangements, 1))
    arrangements[0] = observed
    return groups, arrangements.astype(np.uint8)


def maps(groups, name, arrangements):
    rows = prepare_statistic(groups, name, 1).rearranged.at_every_point(arrangements)
    return np.array([as_map(row, groups[0].shape[1]) for row in rows])


def enhance(heights, adjacency):
    grid = prepare_grid(adjacency, heights.shape[1])
    return as_map(grid.enhance(heights.T.flatten()), len(heights))


@each_statistic
@pytest.mark.parametrize(
    "sizes", [(2,), (4,), (5,), (13,), (30,), (301,), (2, 2), (3, 11), (16, 5), (140, 150)], ids=str
)
def test_every_arrangement_gives_the_twins_statistic(rng, name, sizes):
    groups, arrangements = draw(rng, sizes, 3, 23, 35)
    expected = [twins.statistic(name, *twins.rearranged(groups, row)) for row in arrangements]
    np.testing.assert_allclose(maps(groups, name, arrangements), expected, rtol=1e-11, atol=1e-12)


def test_the_trimmed_statistic_is_scipys(rng):
    (a, b), arrangements = draw(rng, (11, 17), 2, 9, 1)
    yuen = stats.ttest_ind(a, b, trim=0.2, equal_var=False).statistic
    assert_close(maps([a, b], "trimmed", arrangements)[0], yuen)


@pytest.mark.parametrize("sizes", [(21,), (10, 15)], ids=str)
def test_trimming_among_equal_values(rng, sizes):
    groups, arrangements = draw(rng, sizes, 2, 40, 20)
    groups = [np.round(4 * group) for group in groups]
    expected = [twins.statistic("trimmed", *twins.rearranged(groups, row)) for row in arrangements]
    assert_close(maps(groups, "trimmed", arrangements), expected)


@each_statistic
@pytest.mark.parametrize("sizes", [(9,), (5, 7)], ids=str)
@pytest.mark.parametrize("effect", [2.0**6, 2.0**20, 2.0**36])
def test_an_effect_far_beyond_the_spread_keeps_its_digits(rng, name, sizes, effect):
    """There, 1 − r² has none left. Each of the three reductions must notice."""
    groups, arrangements = draw(rng, sizes, 2, 40, 2)
    groups = [np.round(256 * group) / 256 for group in groups]
    groups[0][:, 1, 35] += effect
    expected = twins.statistic(name, *groups)
    prepared, grid = (
        prepare_statistic(groups, name, 1).rearranged,
        prepare_grid(sparse.csr_array((2, 2)), 40),
    )
    tolerance = max(1e-11, effect * 1e-15)
    np.testing.assert_allclose(maps(groups, name, arrangements)[0], expected, rtol=tolerance)
    peak = pytest.approx(expected[1, 35], rel=tolerance)
    assert prepared.largest(arrangements, True)[0] == peak
    assert prepared.largest_mass(arrangements, True, grid, 0.999 * expected[1, 35])[0] == peak
    assert prepared.largest_mass(arrangements, True, grid, 1.001 * expected[1, 35])[0] == 0


@each_statistic
@pytest.mark.parametrize("sizes", [(7,), (6, 5)], ids=str)
def test_a_point_without_spread_is_zero_and_hides_no_other(rng, name, sizes):
    groups, arrangements = draw(rng, sizes, 1, 5, 1)
    expected = twins.statistic(name, *groups)
    expected[0, :2] = 0
    for group, level in zip(groups, (0.1, 0.7), strict=False):
        group[:, 0, :2] = 0, level
    assert_close(maps(groups, name, arrangements)[0], expected)
    largest = prepare_statistic(groups, name, 1).rearranged.largest(arrangements, True)
    assert_close(largest, [np.abs(expected).max()])


@each_statistic
@pytest.mark.parametrize("sizes", [(11,), (6, 8)], ids=str)
@pytest.mark.parametrize(
    ("shape", "share"), [((1, 1), 0), ((1, 65), 0), ((64, 1), 0.05), ((7, 19), 0.3), ((14, 5), 1)]
)
def test_the_largest_of_each_arrangement(rng, name, sizes, shape, share):
    groups, arrangements = draw(rng, sizes, *shape, 37)
    adjacency = twins.random_adjacency(rng, shape[0], share)
    prepared, grid = (
        prepare_statistic(groups, name, 1).rearranged,
        prepare_grid(adjacency, shape[1]),
    )
    heights, graph = maps(groups, name, arrangements), twins.point_graph(adjacency, shape[1])
    for two_sided, sides in [(False, [heights]), (True, [heights, -heights])]:
        assert_close(prepared.largest(arrangements, two_sided), np.max(sides, axis=(0, 2, 3)))
        enhanced = [[enhance(one, adjacency).max() for one in side] for side in sides]
        found = prepared.largest_tfce(arrangements, two_sided, grid)
        np.testing.assert_allclose(found, np.max(enhanced, axis=0), rtol=1e-12)
        found = prepared.largest_mass(arrangements, two_sided, grid, 0.8)[::9]
        masses = [twins.scores(one, "cluster", graph, 1 - two_sided, 0.8) for one in heights[::9]]
        assert_close(found, np.max(masses, axis=(1, 2)))


def assert_reductions(prepared, signs, expected, rng):
    """Each arrangement's map, and its largest point, TFCE and cluster."""
    n_channels, n_times = expected[0].shape
    found = [as_map(row, n_channels) for row in prepared.at_every_point(signs)]
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-11)
    adjacency = twins.random_adjacency(rng, n_channels)
    grid, graph = prepare_grid(adjacency, n_times), twins.point_graph(adjacency, n_times)
    for two_sided, sides in [(False, [1]), (True, [1, -1])]:
        heights = np.multiply.outer(sides, found)
        assert_close(prepared.largest(signs, two_sided), heights.max(axis=(0, 2, 3)))
        enhanced = [[enhance(one, adjacency).max() for one in side] for side in heights]
        assert_close(prepared.largest_tfce(signs, two_sided, grid), np.max(enhanced, axis=0))
        mass = twins.scores(found[-1], "cluster", graph, 1 - two_sided, 0.8).max()
        assert_close(prepared.largest_mass(signs, two_sided, grid, 0.8)[-1], mass)


@each_statistic
@pytest.mark.parametrize("sizes", [(2, 2), (3, 11), (16, 6), (10, 31)], ids=str)
def test_the_wild_bootstrap_of_two_groups_is_scipys(rng, name, sizes):
    groups, _ = draw(rng, sizes, 3, 23, 1)
    people, signs = np.concatenate(groups), rng.integers(2, size=(35, sum(sizes)), dtype=np.uint8)
    residuals = people - (np.mean if name == "t" else np.median)(people, axis=0)
    trim = 0.2 * (name == "trimmed")

    def welch(x):
        return stats.ttest_ind(x[: sizes[0]], x[sizes[0] :], equal_var=False, trim=trim).statistic

    observed, prepared = prepare_statistic(groups, name, 1, wild=True)
    assert_close(as_map(observed, 3), welch(people))
    if sizes != (2, 2):  # where flips can leave no spread
        expected = [welch(*twins.rearranged([residuals], row)) for row in signs]
        assert_reductions(prepared, signs, expected, rng)


@pytest.mark.parametrize("rooted", [False, True])
@pytest.mark.parametrize(
    ("n_columns", "n_tested", "n_contrasts"), [(1, 1, 1), (1, 1, 3), (3, 1, 1), (5, 4, 2)]
)
def test_the_wild_bootstrap_of_a_model_is_the_twins(rng, n_columns, n_tested, n_contrasts, rooted):
    values, signs = rng.standard_t(3, (17, 4, 3, 23)), rng.integers(2, size=(9, 17), dtype=np.uint8)
    matrix, between = rng.normal(size=(17, n_columns)), rng.normal(size=(n_tested, n_columns))
    within = np.linalg.qr(rng.normal(size=(4, n_contrasts)))[0].T
    contrasts = np.einsum("kc,pcij->pkij", within, values)
    observed, prepared = prepare_model(
        values, Hypothesis.of(matrix, between, within), rooted=rooted
    )
    assert_close(as_map(observed, 3), twins.wald(contrasts, matrix, between, rooted))
    residuals = twins.reduced_residuals(contrasts, matrix, between)
    flipped = [((2.0 * row - 1) * residuals.T).T for row in signs]
    assert_reductions(
        prepared, signs, [twins.wald(x, matrix, between, rooted) for x in flipped], rng
    )


HEIGHTS = {
    "noise": lambda z: z,
    "smooth": lambda z: z.cumsum(axis=1) + 1,
    "plateaus": np.round,
    "closer than the sort's rounding": lambda z: 2 + 1e-9 * z,
    "beyond the sort's range": lambda z: np.exp(6 * z + 3),
    "tiny": lambda z: 1e-20 * z,
    "none positive": lambda z: -np.abs(z),
}


@pytest.mark.parametrize("kind", HEIGHTS)
def test_tfce_is_the_twins_at_every_point(rng, kind):
    heights, adjacency = HEIGHTS[kind](rng.standard_normal((9, 10))), twins.random_adjacency(rng, 9)
    expected = twins.tfce(heights, twins.point_graph(adjacency, 10))
    np.testing.assert_allclose(enhance(heights, adjacency), expected, rtol=1e-12)


@pytest.mark.parametrize("shape", [(1, 20_000), (30, 900), (300, 65)], ids=str)
@pytest.mark.parametrize("kind", ["noise", "smooth", "plateaus"])
def test_a_long_map_taken_in_slabs_has_the_largest_tfce_of_the_whole(rng, shape, kind):
    (people,), arrangements = draw(rng, (6,), *shape, 9)
    if kind != "noise":
        people = (people - 0.5).cumsum(axis=2)
    if kind == "plateaus":
        people = np.round(people / 20)
    adjacency = twins.random_adjacency(rng, shape[0], 4 / shape[0])
    prepared, grid = (
        prepare_statistic([people], "t", 1).rearranged,
        prepare_grid(adjacency, shape[1]),
    )
    heights = prepared.at_every_point(arrangements)
    upper, lower = ([grid.enhance(sign * row).max() for row in heights] for sign in (1, -1))
    for two_sided, expected in [(False, upper), (True, np.maximum(upper, lower))]:
        found = prepared.largest_tfce(arrangements, two_sided, grid)
        np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_tfce_by_hand():
    lower, upper = np.sqrt(2) * 1**3 / 3, (2**3 - 1**3) / 3
    found = enhance(np.array([[1.0, 2, -1, 3]]), sparse.csr_array((1, 1)))
    assert_close(found, [[lower, lower + upper, 0, 9]])


def test_tfce_of_many_points_in_a_known_order(rng):
    """Among channels that form a chain, a ramp's kth highest point ends a cluster of k."""
    n = 100_000
    ramp = np.sort(rng.exponential(size=n))[::-1]
    slices = np.sqrt(np.arange(1, n + 1)) * -np.diff(ramp**3, append=0) / 3
    chain = sparse.csr_array(sparse.diags([1.0, 1.0], [-1, 1], (n, n)))
    assert_close(enhance(ramp[:, None], chain)[:, 0], slices[::-1].cumsum()[::-1])


@pytest.mark.parametrize("share", [0, 0.3, 0.6, 1])
def test_labels_are_the_connected_sets(rng, share):
    chosen, adjacency = rng.random((12, 30)) < share, twins.random_adjacency(rng, 12, 0.2)
    labels = as_map(prepare_grid(adjacency, 30).label(chosen.T.flatten().view(np.uint8)), 12)
    values = rng.random(chosen.shape)
    sums = np.bincount(labels.ravel(), values.ravel())[labels] * (labels > 0)
    assert_close(sums, twins.cluster_sums(chosen, values, twins.point_graph(adjacency, 30)))
