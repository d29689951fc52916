"""The data of a slope's ERP image: trials in the order of its column, averaged over people."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._core.conditions import Conditions
from .._core.recording import Recording
from .._core.region import Region
from .._core.types import Array
from .._estimate.design import Design
from .._estimate.trial_scores import region_trials, score_trials

_N_ROWS = 40
_SMOOTHING = 0.05  # the SD of each row's Gaussian window, as a share of the trials


@dataclass(frozen=True)
class SlopeImage:
    """Row i is a weighted mean of the trials near one quantile of the column, from low to high."""

    image: Array  # (rows, times), in `unit`
    values: Array  # the column's mean in each row
    column: str
    channels: str  # their names, for a title
    unit: str
    n_people: int = 1


def sort_into_image(
    recording: Recording, design: Design, region: Region, samples: Array, channels: str
) -> SlopeImage:
    """Trials are ranked within their condition, and every row has each condition's usual share.

    Otherwise a difference between conditions would look like a slope.
    """
    values = design.matrix[:, -1]
    cells = [np.flatnonzero(member) for member in design.matrix[:, : design.n_intercepts].T]
    conditions = Conditions.of({str(i): design.rows[places] for i, places in enumerate(cells)})
    weights = score_trials(recording, conditions, region, samples).weights[design.rows]
    quantiles = (np.arange(_N_ROWS) + 0.5) / _N_ROWS
    shares = np.empty((_N_ROWS, len(values)))
    for places in cells:
        # Trials with equal values share their rank, or their order in time would show as a slope.
        ordered = np.sort(values[places])
        first, last = (np.searchsorted(ordered, values[places], side) for side in ("left", "right"))
        width = np.maximum(_SMOOTHING, (last - first) / len(places) / 2)
        distances = (quantiles[:, None] - (first + last) / len(places) / 2) / width
        near = weights[places] * np.exp(-0.5 * distances**2) / width
        shares[:, places] = near / near.sum(axis=1, keepdims=True) * len(places) / len(values)
    image = shares @ region_trials(recording, region)[design.rows]
    column = str(design.terms[-1])
    return SlopeImage(image.astype(np.float32), shares @ values, column, channels, region.unit)


def mean_image(images: Sequence[SlopeImage]) -> SlopeImage:
    """Over the people who have the commonest channels and unit."""
    ((usual, _),) = Counter((image.channels, image.unit) for image in images).most_common(1)
    alike = [image for image in images if (image.channels, image.unit) == usual]
    return replace(
        alike[0],
        image=np.mean([image.image for image in alike], axis=0),
        values=np.mean([image.values for image in alike], axis=0),
        n_people=len(alike),
    )
