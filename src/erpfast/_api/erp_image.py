"""The body of ``plot.erp_image``."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._core.flags import warn
from .._core.labels import encode_labels
from .._core.optional import require
from .._core.recording import Recording
from .._core.types import Array, ArrayLike, RegionPicks
from .._denoisers import Denoiser
from .._estimate.design import has_value, is_text
from .._estimate.estimator import short_name
from .._estimate.trial_scores import region_trials
from .._mne.from_mne import load_epochs, to_recording
from .._report.figures.erp_image import Order, draw_images
from .._report.figures.style import literal, region_name
from .denoise import denoise
from .inputs import open_region
from .regress import find_column

if TYPE_CHECKING:
    import mne
    from matplotlib.figure import Figure


def draw_epochs(
    epochs: mne.BaseEpochs,
    denoiser: str | Denoiser | None,
    picks: RegionPicks,
    order: str | ArrayLike | None,
) -> Figure:
    loaded, order = load_epochs(epochs, order)
    recording, _, _, region, times, _ = open_region(loaded, None, picks)
    rows, column = (slice(None), None) if order is None else _sort_trials(recording, order)
    stages = {"" if denoiser is None else "Before": recording}
    if denoiser is not None:
        stages[f"After {short_name(None, denoiser)}"] = to_recording(denoise(loaded, denoiser))
    images = {name: region_trials(stage, region)[rows] for name, stage in stages.items()}
    size = (2 + 3.5 * len(images) + (column is not None), 5.5)
    figure = require("matplotlib.pyplot").figure(figsize=size, layout="constrained")
    draw_images(figure, images, times, region.unit, column)
    figure.suptitle(literal(region_name(region.names)))
    return figure


def _sort_trials(recording: Recording, order: str | ArrayLike) -> tuple[Array, Order]:
    n_trials = len(recording.trials)
    if isinstance(order, str):
        name, column = order, find_column("order", order, recording)
    else:
        name, column = "order", np.asarray(order, object)
    if column.shape != (n_trials,):
        raise ValueError(
            f"order must name a column, or have a value for each of {n_trials} trials; got shape "
            f"{column.shape}."
        )
    rows = np.flatnonzero(has_value(column))
    if not len(rows):
        raise ValueError(f"Column {name!r} has no value in any trial. Choose another order.")
    if n_left := n_trials - len(rows):
        text = f"{n_left} of {n_trials} trials have no value of {name!r}, and are not drawn."
        warn("trials with a missing value", text)
    if name.endswith("event") or is_text(name, column[rows]):
        levels, values = encode_labels(column[rows], len(rows), name)
    else:
        levels, values = [], column[rows].astype(float)
    ranked = np.argsort(values, kind="stable")
    return rows[ranked], Order(name, values[ranked], tuple(map(str, levels)))
