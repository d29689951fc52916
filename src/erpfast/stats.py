"""Tests of a group's waveforms."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, MappingView, Sequence
from typing import TYPE_CHECKING, TypeGuard

from ._core.optional import is_epochs, is_evoked
from ._core.types import ArrayLike, Seed
from ._mne.group_evokeds import channel_adjacency, stack_evokeds
from ._stats.permutation import permutation_test_of_arrays
from ._stats.permutation_checks import Adjacency, as_matrix
from ._stats.permutation_design import DesignLike
from ._stats.permutation_result import PermutationTest

if TYPE_CHECKING:
    import mne

__all__ = ["permutation_test"]
_NOT_LISTS = (Mapping, MappingView, Iterator)


def __dir__() -> list[str]:
    return __all__


def permutation_test(
    a: ArrayLike | Sequence[mne.Evoked],
    b: ArrayLike | Sequence[mne.Evoked] | None = None,
    *,
    design: DesignLike | None = None,
    contrast: str | ArrayLike | None = None,
    statistic: str = "t",
    correction: str = "tfce",
    adjacency: Adjacency | None = None,
    threshold: float | None = None,
    tail: int = 0,
    n_permutations: int = 5000,
    shuffle_labels: bool = False,
    random_state: Seed = 0,
) -> PermutationTest:
    """Test every channel and time at once, and hold the chance of any false positive at p.

    One sample is tested against zero, by flipping each subject's sign. To compare two
    conditions in the same people, pass their differences. Two independent groups, and any
    ``design``, are tested by the wild bootstrap, which allows groups to differ in their spread.

    Parameters
    ----------
    a, b
        Arrays of (subjects, channels, times), or lists of `mne.Evoked`, one for each subject.
        With ``b``, the test is of ``a`` minus an independent group ``b``. Evokeds' data channels
        are matched by name, and one that is marked bad in anyone is left out for everyone.
    design, contrast
        A linear model in place of ``b``, and what to test in it. ``design`` is a table with a row
        for each of ``a``'s. Its columns of text are factors, and those of numbers covariates. With
        a column ``"subject"``, each person may have several rows, and the columns that vary among
        them are within-person factors. ``contrast`` names an effect, such as ``"age"``,
        ``"side:group"`` or ``"intercept"``. Levels are sorted, and the second is subtracted from
        the first. Or else ``design`` is a matrix, to which no intercept is added, and ``contrast``
        has a weight for each column, or several rows of weights.
    statistic
        ``"t"`` is Student's t, or Welch's for two groups. An effect with several degrees of
        freedom gets F. ``"trimmed"``, which takes no design, is the 20%
        trimmed mean over its Winsorized standard error, which for two groups is Yuen's t.
    correction
        ``"tfce"`` is threshold-free cluster enhancement, with E = 0.5 and H = 2 and without
        steps. ``"cluster"`` sums the statistic over connected points of one sign beyond
        ``threshold``. ``"max"`` takes each point by itself.
    adjacency
        Channels by channels, dense or sparse, with 1 for neighbours. By default, Evokeds'
        neighbours come from `mne.channels.find_ch_adjacency`, and arrays' channels have none.
        Neighbouring samples are always joined.
    threshold
        For ``"cluster"`` only. By default, the t or F at which one point has p = 0.05.
    tail
        0 looks for effects of both signs, 1 for positive ones, and -1 for negative ones.
    n_permutations
        How many arrangements of the subjects to try, counting the observed one. If there are no
        more than this, each is tried once, and the test is exact.
    shuffle_labels
        Compare two groups by shuffling who is in which, with a pooled t. That is exact if the
        groups are alike in every way, but far too often significant if the smaller is the noisier.
    random_state
        Seeds the arrangements.

    Returns
    -------
    test
        A frozen object with these attributes:

        - ``statistic``: (channels, times), before any enhancement. It is 0 at a point where
          the subjects do not differ at all.
        - ``p``: (channels, times), corrected. With ``"cluster"``, a point has its cluster's p,
          or else 1.
        - ``clusters``: a DataFrame with a row for each cluster. With ``"tfce"`` and ``"max"``,
          a row is a connected set of points of one sign with p < 0.05, and has their lowest p.
        - ``null``: each arrangement's largest TFCE, mass or statistic in the direction tested,
          the observed one first.
        - ``times`` and ``ch_names``: those of the Evokeds, or None for arrays.
        - ``settings``: the ``statistic``, ``correction``, ``threshold``, ``tail``,
          ``n_subjects`` and ``n_permutations`` used, and whether the test was ``exact``.

    Notes
    -----
    A cluster's p is evidence of an effect somewhere in the data. It does not show that the
    effect begins or ends at the cluster's edges, or that it is present at any one point.

    Examples
    --------
    >>> differences = np.random.default_rng(0).standard_normal((12, 3, 50))
    >>> differences[:, 1, 20:30] += 2
    >>> test = permutation_test(differences, correction="cluster")
    >>> test.clusters.loc[:0, ["start", "stop", "channels", "p"]]
       start  stop channels         p
    0     20    29     (1,)  0.000488
    >>> test.settings.exact, len(test.null)
    (True, 2048)
    """
    ch_names = times = None
    given = {"a": a} if b is None else {"a": a, "b": b}
    for name, group in given.items():
        if is_evoked(group) or is_epochs(group) or isinstance(group, _NOT_LISTS):
            raise TypeError(
                f"{name} must be a list with one Evoked for each subject, or an array; got "
                f"{type(group).__name__}."
            )
    lists = {name: group for name, group in given.items() if _holds_evokeds(group)}
    if lists:
        if len(lists) < len(given):
            raise TypeError("a and b must both be lists of Evoked, or both be arrays.")
        stacked = stack_evokeds(lists)
        a, b = stacked.groups[0], None if b is None else stacked.groups[1]
        ch_names, times = stacked.info["ch_names"], stacked.times
        if adjacency is None:
            adjacency = channel_adjacency(stacked.info)
        elif (matrix := as_matrix(adjacency)).shape == (len(stacked.is_kept),) * 2:
            adjacency = matrix[stacked.is_kept][:, stacked.is_kept]  # it includes bad channels
    return permutation_test_of_arrays(
        a,
        b,
        design=design,
        contrast=contrast,
        adjacency=adjacency,
        ch_names=ch_names,
        times=times,
        statistic=statistic,
        correction=correction,
        threshold=threshold,
        tail=tail,
        n_permutations=n_permutations,
        shuffle_labels=shuffle_labels,
        random_state=random_state,
    )


def _holds_evokeds(group: object) -> TypeGuard[Sequence[mne.Evoked]]:
    return isinstance(group, Sequence) and any(map(is_evoked, group))
