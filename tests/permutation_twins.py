"""The permutation tests' statistics in plain NumPy and SciPy. Maps are (channels, times)."""

import itertools

import numpy as np
from scipy import linalg, sparse, stats
from scipy.sparse.csgraph import connected_components


def trimmed_parts(x, axis=0):
    """The 20% trimmed mean and its squared standard error, as in Yuen (1974)."""
    x = np.sort(np.moveaxis(x, axis, 0), axis=0)
    cut = len(x) // 5
    kept = x[cut : len(x) - cut]
    winsorized = x.clip(kept[0], kept[-1])
    return kept.mean(axis=0), len(x) * winsorized.var(axis=0) / (len(kept) * (len(kept) - 1))


def statistic(name, a, b=None, axis=0):
    if b is not None:
        if name == "t":
            return stats.ttest_ind(a, b, axis=axis).statistic
        (mean_a, error_a), (mean_b, error_b) = trimmed_parts(a, axis), trimmed_parts(b, axis)
        return (mean_a - mean_b) / np.sqrt(error_a + error_b)
    if name == "t":
        return a.mean(axis) / a.std(axis, ddof=1) * np.sqrt(a.shape[axis])
    mean, error = trimmed_parts(a, axis)
    return mean / np.sqrt(error)


def wald(contrasts, matrix, between, rooted):
    """F with the HC2 covariance, pooled over (people, contrasts, channels, times); or t, or √F."""
    inverse = np.linalg.pinv(matrix)
    hat, weights = matrix @ inverse, between @ inverse
    effects = np.tensordot(weights, contrasts, 1)
    squares = np.square(contrasts - np.tensordot(hat, contrasts, 1)).mean(axis=1)
    covariance = np.einsum("ap,bp,pij->ijab", weights, weights / (1 - hat.diagonal()), squares)
    f = np.einsum("akij,ijab,bkij->ij", effects, np.linalg.inv(covariance), effects)
    f /= (df := len(between) * contrasts.shape[1])
    return np.sqrt(f) * (np.sign(effects[0, 0]) if df == 1 else 1) if rooted else f


def reduced_residuals(contrasts, matrix, between):
    reduced = matrix @ linalg.null_space(between)
    hat = reduced @ np.linalg.pinv(reduced)
    return ((contrasts - np.tensordot(hat, contrasts, 1)).T / np.sqrt(1 - hat.diagonal())).T


def rearranged(groups, arrangement):
    people, kept = np.concatenate(groups), np.asarray(arrangement, bool)
    if len(groups) == 2:
        return people[kept], people[~kept]
    return (np.where(kept[:, None, None], people, -people),)


def every_arrangement(groups):
    rows = np.array(list(itertools.product([1, 0], repeat=sum(map(len, groups)))), np.uint8)
    return rows if len(groups) == 1 else rows[rows.sum(axis=1) == len(groups[0])]


def point_graph(adjacency, n_times):
    in_time = sparse.kron(sparse.eye(adjacency.shape[0]), sparse.eye(n_times, k=1))
    return sparse.csr_array(sparse.kron(adjacency, sparse.eye(n_times)) + in_time).toarray() != 0


def cluster_sums(chosen, values, graph):
    """For each chosen point, the sum of the values over its cluster."""
    points, sums = np.flatnonzero(chosen), np.zeros(chosen.shape)
    if len(points):
        labels = connected_components(sparse.csr_array(graph[points][:, points]), directed=False)[1]
        sums.flat[points] = np.bincount(labels, values.flat[points])[labels]
    return sums


def tfce(heights, graph):
    """Between one height that occurs and the next, no cluster changes."""
    levels, total = np.unique(np.append(heights[heights > 0], 0)), np.zeros(heights.shape)
    for low, high in itertools.pairwise(levels):
        extents = cluster_sums(heights >= high, np.ones(heights.shape), graph)
        total += np.sqrt(extents) * (high**3 - low**3) / 3
    return total


def scores(heights, correction, graph, tail=0, threshold=None):
    sides = [tail * heights] if tail else [heights, -heights]
    if correction == "tfce":
        sides = [tfce(side, graph) for side in sides]
    elif correction == "cluster":
        sides = [cluster_sums(side > threshold, side, graph) for side in sides]
    return np.max(sides, axis=0)


def random_adjacency(rng, n_channels, share=0.3):
    upper = np.triu(rng.random((n_channels, n_channels)) < share, 1)
    return sparse.csr_array(upper | upper.T)
