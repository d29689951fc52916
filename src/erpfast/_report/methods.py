"""The methods text. Where people differ, it gives each way, and for how many it holds."""

from typing import NamedTuple

import mne

from .._averages import AVERAGES
from .._core.config import VERSION
from .._denoisers import DENOISERS
from .._estimate.estimator import describe_average, describe_denoiser
from .._study.group import Group
from . import references
from .everyone import Everyone
from .findings import CORRECTIONS, measure_words
from .rendering import paragraphs


class MethodsText(NamedTuple):
    paragraphs: list[str]
    references: list[str]

    def __str__(self) -> str:
        return "\n\n".join([*self.paragraphs, "References", "\n".join(self.references)]) + "\n"


def methods_text(group: Group) -> MethodsText:
    settings, estimator = group.settings, group.settings.estimator
    text = paragraphs(
        "methods.txt.jinja",
        group=group,
        settings=settings,
        everyone=Everyone(group),
        versions={"erpfast": VERSION, "mne": mne.__version__},
        estimator=estimator,
        average_call=describe_average(estimator.average).removesuffix("()"),
        denoiser=DENOISERS.get(settings.estimate.denoiser or ""),
        denoiser_call=estimator.denoiser and describe_denoiser(estimator.denoiser),
        measures={name: measure_words(settings, name) for name in settings.measures},
        maps=[found.test.settings for found in group.maps if found.test is not None],
        corrections=CORRECTIONS,
    )
    methods = (*AVERAGES.values(), *DENOISERS.values())
    citations = {*references.ALL, *(method.citation for method in methods if method.citation)}
    whole = " ".join(text)
    return MethodsText(text, sorted(full for short, full in citations if short in whole))
