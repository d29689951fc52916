"""Figures for judging an estimate or a study. Each function returns a Matplotlib figure."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ._api.compare import COLUMNS
from ._api.erp_image import draw_epochs
from ._api.inputs import open_region
from ._api.plot_replicates import replicates
from ._api.run_study import StudyResult
from ._core.checks import check_option, generator, nearest_names
from ._core.flags import raise_flags
from ._core.types import ArrayLike, By, Label, MethodLike, Picks, RegionPicks
from ._denoisers import DENOISERS, Denoiser
from ._estimate.convergence import convergence_track
from ._estimate.estimator import Estimator, short_name
from ._estimate.regions import find_region_waves, for_single_samples
from ._estimate.waveforms import estimate
from ._mne.from_mne import load_epochs, read_channels
from ._report.figures.quality import draw_convergence, draw_gains
from ._report.figures.significance import draw_significance
from ._report.figures.style import axes, figure_of, literal, new_figure, region_name
from ._report.figures.waveforms import Curve, draw_curves
from ._stats.bands import BANDS, half_width
from ._stats.permutation_result import PermutationTest

if TYPE_CHECKING:
    import mne
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ._report.figures.measured import DrawnMeasure

__all__ = [
    "comparison",
    "convergence",
    "erp_image",
    "grand_average",
    "replicates",
    "scores",
    "significance",
    "topography",
    "waveforms",
]

_REFITS = 200  # where each bootstrap needs a fit
_Candidate: TypeAlias = MethodLike | Denoiser | tuple[MethodLike, str | Denoiser | None]


def __dir__() -> list[str]:
    return __all__


def waveforms(
    epochs: mne.BaseEpochs,
    *,
    picks: Picks,
    method: MethodLike = "adaptive",
    denoiser: str | Denoiser | None = None,
    by: By = None,
    ax: Axes | None = None,
    contrast: Sequence[Label] | None = None,
    band: str = "pointwise",
) -> Figure:
    """Draw the estimate, with a 95% band, over the plain mean.

    The band shows the estimate's spread, but not its bias. With a denoiser or a function of
    your own, it takes 200 fits.

    Parameters
    ----------
    epochs
        `mne.Epochs`.
    picks
        Channels of one type. Their mean is drawn.
    method, denoiser, by
        As for `erpfast.average`.
    ax
        The axes to draw on. By default, those of a new figure.
    contrast
        Two conditions, as for `erpfast.measure`. They are drawn with their difference wave.
    band
        A ``"pointwise"`` band holds the true wave at any one time that you chose beforehand. A
        ``"simultaneous"`` band is wider, and holds it at all times of the epoch at once.
    """
    estimator = Estimator.of(method, denoiser)
    check_option("band", band, BANDS)
    recording, conditions, contrasts, region, times, _ = open_region(epochs, by, picks, contrast)
    wanted, rng = np.sort(region.channels), generator(0)
    result = estimate(
        recording, conditions, estimator, wanted, with_deviations=estimator.has_pseudo_trials
    )
    raise_flags(result.flags)
    (waves,) = find_region_waves(recording, conditions, estimator, result, [region], _REFITS, rng)
    assert waves is not None and waves.distribution is not None
    distribution = for_single_samples(waves.distribution, estimator, result)
    means = estimate(
        recording, conditions, Estimator.of("mean"), wanted, with_checks=False
    ).waveforms
    if not estimator.is_plain:  # on the same baseline as the estimate
        means = recording.constraints.only_baseline().apply(means, wanted, wanted)

    curves = []
    shown = {*contrasts, *(name for weights in contrasts.values() for name in weights)}
    region_means = region.weights @ means[:, np.searchsorted(wanted, region.channels)]
    for name, weights in conditions.weights(contrasts).items():
        if contrasts and name not in shown:
            continue
        wave, by_group = waves.combine(weights)
        plain = sum(weight * region_means[index] for index, weight in weights.items())
        margin = half_width(distribution, by_group, band, rng)
        parts = region.scale * np.array([wave, margin, plain])
        curves.append(Curve(f"{name} ({result.counts[list(weights)].sum()} trials)", *parts))
    ax = axes(ax)
    draw_curves(ax, times, curves, region.unit)
    title = f"{region_name(region.names)}: {short_name(method, denoiser)}, with 95% {band} band"
    ax.set_title(literal(title), loc="left")
    return figure_of(ax)


def erp_image(
    epochs: mne.BaseEpochs,
    denoiser: str | Denoiser | None = None,
    *,
    picks: RegionPicks,
    order: str | ArrayLike | None = None,
) -> Figure:
    """Draw every trial as a row of colours, above their mean.

    Parameters
    ----------
    epochs
        `mne.Epochs`.
    denoiser
        A name or an instance. The trials are then drawn before and after `erpfast.denoise`, on one
        colour scale.
    picks
        Channels of one type. Their mean is drawn.
    order
        A metadata column, ``"event"``, or a value for each trial. The trials are sorted by it from
        the bottom up, and it is drawn beside them. A time such as ``"rt"`` is drawn over them too.
    """
    return draw_epochs(epochs, denoiser, picks, order)


def convergence(
    epochs: mne.BaseEpochs,
    methods: list[_Candidate] | tuple[_Candidate, ...],
    *,
    picks: Picks = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw how much each added trial moves the estimate: lower is steadier.

    Parameters
    ----------
    epochs
        `mne.Epochs`.
    methods
        Each is a method, a denoiser to follow the plain mean, or a ``(method, denoiser)`` pair.
    picks
        Channels of one type, over which the tracks are averaged. By default, the good data
        channels of the first type.
    ax
        The axes to draw on. By default, those of a new figure.
    """
    loaded, _ = load_epochs(epochs)
    if picks is None:
        channels = read_channels(loaded.info)
        picks = str(channels.types[channels.good[0]])
    recording, _, _, region, _, _ = open_region(loaded, None, picks)
    listed = methods if isinstance(methods, list | tuple) else [methods]
    if not listed:
        raise ValueError(f"methods must name at least one, as in ['mean', 'tl']; got {methods!r}.")
    pairs = [_as_pair(entry) for entry in listed]
    estimators = [Estimator.of(*pair) for pair in pairs]
    tracks = [convergence_track(recording, estimator, region.channels) for estimator in estimators]
    named = [
        (short_name(*pair), track.mean(axis=1) * region.scale**2)
        for pair, track in zip(pairs, tracks, strict=True)
    ]
    ax = axes(ax)
    draw_convergence(ax, named, region.unit)
    return figure_of(ax)


def _as_pair(entry: _Candidate) -> tuple[MethodLike, str | Denoiser | None]:
    if isinstance(entry, tuple) and len(entry) == 2:
        return entry
    if isinstance(entry, Denoiser) or (isinstance(entry, str) and entry in DENOISERS):
        return "mean", entry
    return entry, None


def comparison(table: pd.DataFrame, *, ax: Axes | None = None) -> Figure:
    """Draw the table from `erpfast.compare`: each gain with its interval, and the amplitude kept.

    Parameters
    ----------
    table
        The DataFrame, or some of its rows.
    ax
        The axes to draw on. By default, those of a new figure.
    """
    if missing := [name for name in COLUMNS[:-1] if name not in getattr(table, "columns", ())]:
        raise ValueError(f"table must come from erpfast.compare; it lacks the columns {missing}.")
    ax = axes(ax, (7.5, 1.2 + 0.3 * len(table)))
    draw_gains(ax, table)
    return figure_of(ax)


def grand_average(result: StudyResult, measure: str, *, ax: Axes | None = None) -> Figure:
    """Draw a study's grand averages on a measure's channels, with its window shaded.

    The conditions have pointwise 95% within-person bands, which leave out what a person adds to
    all conditions alike. Each contrast has the pointwise 95% band of its mean. A slope has
    another unit, and is drawn only if the measure is taken on nothing else.

    Parameters
    ----------
    result
        From `erpfast.run_study`.
    measure
        The name of one of its measures.
    ax
        The axes to draw on. By default, those of a new figure.
    """
    drawn = _find_measure(result, measure, needs_waves=True)
    from ._report.figures.grand_waves import draw_grand_average

    ax = axes(ax)
    in_one_unit = [s for s in drawn.scores if s.wave not in drawn.group.settings.slopes]
    draw_grand_average(ax, drawn, in_one_unit or drawn.panels[0])
    return figure_of(ax)


def topography(result: StudyResult, measure: str) -> Figure:
    """Draw scalp maps of each condition and contrast, as the mean over a measure's window.

    EEG channels without positions get those of the 10-05 system, if their names are in it.
    The arguments are those of `grand_average`.
    """
    drawn = _find_measure(result, measure, needs_waves=True)
    from ._report.figures.scalp import draw_maps, window_maps

    if not (maps := window_maps(drawn)):
        raise ValueError(
            "A scalp map needs four or more channels with positions or standard names, and this "
            "study has fewer. Give the recordings a montage."
        )
    figure = new_figure()
    draw_maps(figure, maps)
    return figure


def scores(result: StudyResult, measure: str, *, ax: Axes | None = None) -> Figure:
    """Draw every person's score with its 95% interval, above the mean with its own.

    A score that the tests leave out is hollow. Each condition and contrast gets a panel, unless
    ``ax`` is given. The arguments are those of `grand_average`.
    """
    drawn = _find_measure(result, measure)
    from ._report.figures.scores import draw_score_panels, draw_scores

    if ax is not None:
        draw_scores(axes(ax), drawn, drawn.scores)
        return figure_of(ax)
    figure = new_figure()
    draw_score_panels(figure, drawn)
    return figure


def significance(test: PermutationTest, *, ax: Axes | None = None) -> Figure:
    """Draw a permutation test's statistic at all channels and times, and mark where p < 0.05.

    Parameters
    ----------
    test
        From `erpfast.stats.permutation_test`.
    ax
        The axes to draw on. By default, those of a new figure.
    """
    return draw_significance(test, ax)


def _find_measure(result: StudyResult, measure: str, *, needs_waves: bool = False) -> DrawnMeasure:
    if not isinstance(result, StudyResult):
        raise TypeError(f"result must come from erpfast.run_study; got {type(result).__name__}.")
    # Imported here, since `import erpfast` should not pay for what only a study needs.
    from ._report.figures.measured import DrawnMeasure

    if measure not in (names := list(result._group.settings.measures)):
        offer = f"The nearest are {nearest_names(str(measure), names)}." * bool(names)
        raise ValueError(
            f"measure must be one of the study's measures; got {measure!r}. "
            + (offer or "It has none.")
        )
    drawn = DrawnMeasure(result._group, measure)
    if needs_waves and drawn.measure is None:
        raise ValueError(
            f"measure={measure!r} is the difference of two measures, and has no waveform. Give one "
            "of the two."
        )
    if not drawn.scores:
        raise ValueError(f"Nobody has a score for measure={measure!r}. See result.measures.flag.")
    return drawn
