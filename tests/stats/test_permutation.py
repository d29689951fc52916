"""The permutation test on arrays: against MNE, SciPy and plain NumPy, and with bad input."""

import doctest
import pickle
from functools import partial

import mne
import numpy as np
import permutation_twins as twins
import pytest
from helpers import assert_close
from scipy import sparse, stats

from erpfast._stats.permutation import permutation_test_of_arrays
from erpfast._stats.permutation_arrangements import all_arrangements, random_arrangements
from erpfast.stats import permutation_test

CHAIN = sparse.csr_array(np.eye(4, k=1) + np.eye(4, k=-1))
each_tail = pytest.mark.parametrize("tail", [0, 1, -1])
each_statistic = pytest.mark.parametrize("name", ["t", "trimmed"])
each_correction = pytest.mark.parametrize("correction", ["tfce", "cluster", "max"])


def people(rng, *sizes, n_times=12):
    """The first group has a positive and a negative effect."""
    groups = [rng.standard_normal((size, 4, n_times)) for size in sizes]
    groups[0][:, :2, 1:4] += 2.5
    groups[0][:, 2:, -4:-1] -= 2
    return groups


def shuffled(sizes):
    return {"shuffle_labels": len(sizes) == 2}


def mne_test(x, **options):
    return mne.stats.permutation_cluster_1samp_test(
        x.transpose(0, 2, 1), adjacency=CHAIN, out_type="mask", verbose="error", **options
    )


def test_the_docstrings_example():
    names = {"np": np, "permutation_test": permutation_test}
    example = doctest.DocTestParser().get_doctest(permutation_test.__doc__, names, "", None, 0)
    assert doctest.DocTestRunner().run(example) == (0, len(example.examples))


@each_statistic
def test_clusters_and_p_values_are_mnes(rng, name):
    (x,) = people(rng, 7)
    test = permutation_test(x, statistic=name, correction="cluster", adjacency=CHAIN)
    own_statistic = {"stat_fun": partial(twins.statistic, name), "threshold": stats.t.ppf(0.975, 4)}
    t, masks, p, null = mne_test(x, **(own_statistic if name == "trimmed" else {}))
    assert_close(test.statistic, t.T)
    assert_close(np.sort(test.null), np.sort(np.abs(null)))
    expected = np.ones(t.shape)
    for mask, value in zip(masks, p, strict=True):
        expected[mask] = value
    np.testing.assert_array_equal(test.p, expected.T)
    assert_close(np.sort(test.clusters["mass"]), np.sort([t[mask].sum() for mask in masks]))
    assert len(masks) > 2
    assert p.min() < 0.05


@pytest.mark.parametrize("tail", [1, -1])
def test_one_tailed_clusters_are_mnes(rng, tail):
    """With one tail, MNE counts the observed signs twice, and never flips them all."""
    (x,) = people(rng, 7)
    test = permutation_test(x, correction="cluster", adjacency=CHAIN, tail=tail)
    t, masks, _, null = mne_test(x, tail=tail)
    assert_close(np.sort(test.null[:-1]), np.sort(np.abs(null[:-1])))
    assert_close(np.sort(test.clusters["mass"]), np.sort([t[mask].sum() for mask in masks]))


def test_two_groups_clusters_are_mnes(rng):
    """MNE never enumerates two groups, but its draws soon meet every arrangement.

    Its null has only the positive clusters, even with two tails, so one tail is compared.
    """
    a, b = people(rng, 3, 4)
    test = permutation_test(
        a, b, correction="cluster", adjacency=CHAIN, tail=1, shuffle_labels=True
    )
    t, masks, _, null = mne.stats.permutation_cluster_test(
        [a.transpose(0, 2, 1), b.transpose(0, 2, 1)],
        threshold=stats.t.ppf(0.95, 5),
        tail=1,
        n_permutations=400,
        stat_fun=mne.stats.ttest_ind_no_p,
        adjacency=CHAIN,
        out_type="mask",
        seed=0,
        verbose="error",
    )
    assert_close(np.sort(test.clusters["mass"]), np.sort([t[mask].sum() for mask in masks]))
    assert_close(np.unique(test.null.round(8)), np.unique(null.round(8)))


@pytest.mark.skipif(
    not mne.utils.check_version("mne", "1.13"), reason="MNE 1.10 weights by step, not by height"
)
def test_mnes_tfce_tends_to_ours_as_its_steps_shrink(rng):
    (x,) = people(rng, 12)
    with pytest.warns(RuntimeWarning, match="n_permutations=1, p cannot fall below 1"):
        (largest,) = permutation_test(x, adjacency=CHAIN, n_permutations=1).null
    for step in (0.2, 0.02):
        null = mne_test(x, threshold={"start": 0, "step": step}, n_permutations=2)[3]
        assert null[0] == pytest.approx(largest, rel=step / 4)


@each_tail
@each_statistic
@pytest.mark.parametrize("sizes", [(7,), (5, 6)], ids=str)
def test_the_maximum_is_scipys(rng, sizes, name, tail):
    groups = people(rng, *sizes)
    test = permutation_test(*groups, statistic=name, correction="max", tail=tail, **shuffled(sizes))

    def directed(values):
        return tail * values if tail else np.abs(values)

    def maximum(*samples, axis):
        return directed(twins.statistic(name, *samples, axis=axis)).max(axis=-1)

    # SciPy would permute each point by itself, so it gets the people's numbers instead.
    flat = np.concatenate(groups).reshape(sum(sizes), -1)

    def of_numbers(*numbers, axis):
        chosen = [np.sign(some)[..., None] * flat[np.abs(some).astype(int) - 1] for some in numbers]
        return maximum(*chosen, axis=-2)

    expected = stats.permutation_test(
        np.split(np.arange(1.0, sum(sizes) + 1), sizes[:-1]),
        of_numbers,
        permutation_type="samples" if len(sizes) == 1 else "independent",
        alternative="greater",
        vectorized=True,
    )
    assert test.p.min() == pytest.approx(expected.pvalue)
    heights = directed(twins.statistic(name, *groups))[..., None]
    assert_close(test.p, (expected.null_distribution >= heights - 1e-9).mean(axis=-1))


@each_tail
@pytest.mark.parametrize(("sizes", "name"), [((6,), "t"), ((2, 6), "trimmed")], ids=str)
@pytest.mark.parametrize("correction", ["tfce", "cluster"])
def test_every_p_is_the_twins(rng, sizes, name, correction, tail):
    groups, graph = people(rng, *sizes, n_times=2), twins.point_graph(CHAIN, 2)
    threshold = 1.2 if correction == "cluster" else None
    options = {"correction": correction, "tail": tail, "threshold": threshold}
    test = permutation_test(*groups, statistic=name, adjacency=CHAIN, **options, **shuffled(sizes))
    scores = np.array(
        [
            twins.scores(
                twins.statistic(name, *twins.rearranged(groups, row)), graph=graph, **options
            )
            for row in twins.every_arrangement(groups)
        ]
    )
    assert_close(test.p, (scores.max(axis=(1, 2)) >= scores[0, ..., None] - 1e-9).mean(axis=-1))


@each_correction
@pytest.mark.parametrize("unit", [1, 0.1, 1e-6 / 3])
@pytest.mark.parametrize("sizes", [(10,), (5, 6)], ids=str)
def test_ties_count_however_they_are_rounded(sizes, unit, correction):
    """At a single point, t rises with the signed sum, which whole numbers give exactly."""
    counts = np.array([3, 7, 4, -3, 1, 2, -1, 6, -4, 1, -2])[: sum(sizes)]
    groups = np.split(unit * counts[:, None, None], sizes[:-1])
    sums = (2 * twins.every_arrangement(groups).astype(int) - 1) @ counts
    threshold = 0.1 if correction == "cluster" else None
    test = permutation_test(
        *groups, correction=correction, tail=1, threshold=threshold, **shuffled(sizes)
    )
    assert (sums == sums[0]).sum() > 10
    assert test.p.item() == (sums >= sums[0]).mean()


@pytest.mark.parametrize("unit", [1, 0.1, 0.3, 0.7, 1e-6 / 3])
def test_a_point_exactly_at_the_threshold_is_not_beyond_it(unit):
    x = unit * np.array([1.0, 1, 1, 1, 1, -1])[:, None, None]  # t = 2
    test = permutation_test(x, correction="cluster", threshold=2)
    assert test.statistic.item() == pytest.approx(2)
    assert test.clusters.empty
    assert not test.null.any()


@pytest.mark.parametrize(("sizes", "tail"), [((13,), 1), ((14,), 0), ((7, 8), 0)], ids=str)
def test_enumeration_has_each_arrangement_once(sizes, tail):
    found = np.concatenate(list(all_arrangements(sizes, tail)))
    expected = twins.every_arrangement([range(size) for size in sizes])
    np.testing.assert_array_equal(found[0], expected[0])
    if len(sizes) == 1 and tail == 0:
        found = np.concatenate([found, 1 - found])
    assert sorted(map(bytes, found)) == sorted(map(bytes, expected))


@pytest.mark.parametrize(("sizes", "n_possible"), [((5,), 32), ((2, 5), 21)], ids=str)
def test_random_arrangements_are_uniform(rng, sizes, n_possible):
    found = np.concatenate(list(random_arrangements(sizes, 9000, rng)))
    counts = np.unique(found, axis=0, return_counts=True)[1]
    assert (len(found), len(counts)) == (9000, n_possible)
    assert stats.chisquare(counts).pvalue > 0.001


def test_sampling_comes_near_the_exact_p_and_follows_the_seed(rng):
    run = partial(permutation_test, *people(rng, 13), correction="max")
    exact, sampled = run(n_permutations=4096), run(n_permutations=4095)
    assert (exact.settings.exact, sampled.settings.exact) == (True, False)
    assert len(sampled.null) == sampled.settings.n_permutations == 4095
    np.testing.assert_allclose(sampled.p, exact.p, atol=0.03)
    assert sampled.p.min() >= 1 / 4095
    assert (run(n_permutations=4095, random_state=1).null != sampled.null).any()


@each_correction
@each_statistic
def test_a_false_positive_is_as_rare_as_p_says(rng, name, correction):
    """Each arrangement of null data is as likely to be the observed one, so this is exact."""
    x = rng.standard_t(2, (6, 4, 9))
    options = {"statistic": name, "correction": correction, "adjacency": CHAIN}
    lowest = [
        permutation_test(*twins.rearranged([x], row), **options).p.min()
        for row in twins.every_arrangement([x])[:32]
    ]
    for level in np.unique(lowest):
        assert np.mean(np.array(lowest) <= level) == level
    assert min(lowest) <= 2 / 32


@each_correction
def test_the_table_describes_each_cluster(rng, correction):
    x = rng.standard_normal((10, 4, 12))
    x -= x.mean(axis=0)
    x[:, 1:3, 2:5] += 9
    x[:, 2, 3] += 30
    x[:, 2, 5:7] -= 9
    labels = {"ch_names": list("wxyz"), "times": np.arange(12) / 4 - 1}
    test = permutation_test_of_arrays(x, adjacency=CHAIN, correction=correction, **labels)
    t, (first, second) = test.statistic, test.clusters.to_dict("records")
    assert first == {
        "sign": 1,
        "start": -0.5,
        "stop": 0,
        "channels": ("x", "y"),
        "n_points": 6,
        "mass": pytest.approx(t[1:3, 2:5].sum()),
        "peak_channel": "y",
        "peak_time": -0.25,
        "peak_statistic": t[2, 3],
        "p": 1 / 512,
    }
    assert (second["sign"], second["start"], second["n_points"]) == (-1, 0.25, 2)
    assert second["mass"] == pytest.approx(t[2, 5:7].sum())

    empty = permutation_test_of_arrays(0 * x, correction=correction, **labels).clusters
    assert empty.empty
    assert empty.dtypes.equals(test.clusters.dtypes)
    apart = permutation_test(x, correction=correction, tail=1).clusters
    assert sorted(apart[["channels", "start", "stop"]].values.tolist()) == [
        [(1,), 2, 4],
        [(2,), 2, 4],
    ]


def test_the_result_is_frozen_and_can_be_pickled(rng):
    test = permutation_test(*people(rng, 5, 6), correction="cluster", tail=-1, threshold=-2)
    assert test.settings == ("t", "cluster", 2.0, -1, (5, 6), 2048, True, False)
    assert pickle.loads(pickle.dumps(test)).clusters.equals(test.clusters)
    with pytest.raises(AttributeError):
        test.p = None


def test_an_adjacency_may_take_any_form(rng):
    run = partial(permutation_test, *people(rng, 7))
    expected, dense = run(adjacency=CHAIN).null, CHAIN.toarray()
    with_stored_zero = sparse.coo_matrix(([1, 1, 1, 0], ([0, 1, 2, 0], [1, 2, 3, 3])), (4, 4))
    for form in (
        dense > 0,
        dense.tolist(),
        np.tril(dense),
        2 * dense + np.eye(4),
        with_stored_zero,
    ):
        np.testing.assert_array_equal(run(adjacency=form).null, expected)
    assert with_stored_zero.nnz == 4
    np.testing.assert_array_equal(run(adjacency=np.eye(4)).null, run().null)
    assert (run().null != expected).any()


@each_correction
@each_statistic
@pytest.mark.parametrize("sizes", [(7,), (5, 5)], ids=str)
def test_flat_points_change_nothing_else(rng, sizes, name, correction):
    groups = people(rng, *sizes)
    run = partial(permutation_test, statistic=name, correction=correction)
    expected = run(*(group[:, :3] for group in groups))
    for group in groups:
        group[:, 3] = 0 if len(sizes) == 1 else 0.1
    test = run(*groups)
    np.testing.assert_array_equal(test.p, np.vstack([expected.p, np.ones(12)]))
    assert not test.statistic[3].any()

    groups[0][:, 3, 5:7] = 0.3
    with pytest.warns(RuntimeWarning, match="At 2 of the points .* channel 3, sample 5"):
        test = run(*groups)
    assert not test.statistic[3].any()
    assert np.isfinite(test.null).all()


@pytest.mark.parametrize(
    ("sizes", "tail", "lowest"), [((5,), 0, 1 / 16), ((4,), 1, 1 / 16), ((3, 3), 0, 0.1)]
)
def test_too_few_people_get_the_right_p_and_a_warning(rng, sizes, tail, lowest):
    groups = people(rng, *sizes)
    groups[0] += 50
    with pytest.warns(RuntimeWarning, match=f"subjects, p cannot fall below {lowest}"):
        assert permutation_test(*groups, tail=tail, **shuffled(sizes)).p.min() == lowest
    enough = [np.concatenate([group, group[:1] + 0.1]) for group in groups]
    assert permutation_test(*enough, tail=tail, **shuffled(sizes)).p.min() < 0.05


def spoiled(x, value):
    x = x.copy()
    x[5, 2, 7] = value
    return x


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda x: {"a": spoiled(x, np.nan)}, "a has NaN at subject 5, channel 2, sample 7"),
        (lambda x: {"b": spoiled(x, -np.inf)}, "b has -inf at subject 5, channel 2, sample 7"),
        (lambda x: {"a": np.ma.masked_less(x, 0)}, "a has masked values"),
        (lambda x: {"a": 1j * x}, "a must be real"),
        (lambda x: {"a": x[:, 0]}, r"pass a\[:, None\]"),
        (lambda x: {"a": x[..., :0]}, r"got shape \(7, 4, 0\)"),
        (lambda x: {"a": []}, r"must be \(subjects, channels, times\)"),
        (lambda x: {"a": [x[0], x[1, :3]]}, "rectangular"),
        (lambda x: {"b": x[:1]}, "b needs at least 2 subjects"),
        (lambda x: {"b": x[:, :3]}, "same channels and times"),
        (lambda x: {"b": x[..., 1:]}, "same channels and times"),
        (lambda x: {"adjacency": np.eye(5)}, r"must be \(4, 4\).*got shape \(5, 5\)"),
        (lambda x: {"adjacency": np.eye(12)}, r"X.transpose\(0, 2, 1\)"),
        (lambda x: {"adjacency": sparse.eye(48)}, "without combine_adjacency"),
        (lambda x: {"adjacency": (CHAIN, list("wxyz"))}, "pass the first"),
        (lambda x: {"adjacency": False}, "matrix of channels by channels"),
        (lambda x: {"adjacency": 0.3 * CHAIN}, "got 0.3. For distances"),
        (lambda x: {"adjacency": np.nan * CHAIN}, "got nan"),
        (lambda x: {"statistic": "F"}, "statistic must be one of 't', 'trimmed'"),
        (lambda x: {"shuffle_labels": True}, "True for two groups"),
        (lambda x: {"correction": "fdr"}, "correction must be one of"),
        (lambda x: {"tail": 2}, "tail=2. 0 tests both signs"),
        (lambda x: {"threshold": 2}, "correction='tfce' has no threshold"),
        (lambda x: {"correction": "cluster", "threshold": -2}, "at least 0; got threshold=-2"),
        (lambda x: {"correction": "cluster", "threshold": {"step": 1}}, "correction='tfce'"),
        (lambda x: {"n_permutations": "all"}, "all are used"),
        (lambda x: {"n_permutations": 10**6 + 1}, "from 1 to 1,000,000"),
        (lambda x: {"random_state": 0.5}, "random_state"),
        (lambda x: {"a": np.broadcast_to(0, (10_001, 1, 1))}, "at most 10,000 subjects"),
        (lambda x: {"a": np.broadcast_to(0, (9, 10**5, 10**5))}, "at most 4,194,304 points"),
        (lambda x: {"a": np.broadcast_to(0, (9000, 999, 999))}, "at most 268,435,456 values"),
    ],
)
def test_bad_input_is_refused(rng, arguments, message):
    (x,) = people(rng, 7)
    with pytest.raises((ValueError, TypeError), match=message):
        permutation_test(**{"a": x} | arguments(x))


def test_labels_must_fit_the_data(rng):
    with pytest.raises(ValueError, match="each of 4 channels; got 1"):
        permutation_test_of_arrays(*people(rng, 7), ch_names=["Cz"])
    with pytest.raises(ValueError, match="each of the 12 samples"):
        permutation_test_of_arrays(*people(rng, 7), times=[0])
