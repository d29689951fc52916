"""The files that a study writes."""

from collections.abc import Mapping
from functools import partial
from importlib.metadata import version

from .._core.config import VERSION
from .._core.optional import require
from .._group import tables
from .._group.cache import digest
from .._group.file_names import GRAND_AVERAGE, made_distinct, safe_name
from .._group.group import Group
from .._group.results import SubjectResult
from .._group.writing import encode_csv, encode_evokeds
from .._report.results_text import results_text
from .folder import Product

RESULTS_TEXT = "results.txt"
_LIBRARIES = ("mne", "mne-bids", "numpy", "scipy")


def study_products(
    group: Group, with_report: bool, ready: Mapping[str, bytes]
) -> dict[str, Product]:
    """``ready`` holds the subjects' files that are encoded already, by their stems."""
    products: dict[str, Product] = {}
    states: list[object] = []  # all that the summaries depend on
    for outcome in group.outcomes:
        subject, result = outcome.subject, outcome.result
        if isinstance(result, SubjectResult):
            state = outcome.keys and (outcome.keys.fit, result.averages.tags, result.contrasts)
            make = partial(_subject_file, subject.stem, result, ready.get(subject.stem))
            products[f"subject {subject.stem}"] = Product(state and digest(state), make)
            states.append(state and (state, outcome.keys, subject.properties))
        else:
            states.append((subject.title, result))
    plan = group.plan
    key = digest([states, plan.settings, plan.excluded, plan.notes]) if all(states) else None
    if group.results:
        products["group"] = Product(key, partial(_group_files, group))
        if with_report:
            products["report"] = Product(key, partial(_report_files, group))
    return products


def encode_subject(result: SubjectResult) -> bytes:
    return encode_evokeds(list(result.evokeds().values()))


def _subject_file(stem: str, result: SubjectResult, ready: bytes | None) -> dict[str, bytes]:
    return {f"{stem}-ave.fif": ready or encode_subject(result)}


def _group_files(group: Group) -> dict[str, bytes]:
    makers = {"quality": tables.quality_table}
    if group.plan.analysis.measures:
        makers |= {
            "measures": tables.measures_table,
            "measures-wide": tables.wide_table,
            "statistics": tables.statistics_table,
            "waveforms": tables.waveforms_table,
        }
    if group.plan.everywhere:
        makers["clusters"] = tables.clusters_table
    files = {f"{name}.csv": encode_csv(*make(group)) for name, make in makers.items()}

    sessions = (
        GRAND_AVERAGE if s is None else f"{GRAND_AVERAGE}_ses-{safe_name(s)}" for s in group.grands
    )
    for name, grand in zip(made_distinct(sessions, ()), group.grands.values(), strict=True):
        if grand.people:
            files[f"{name}-ave.fif"] = encode_evokeds(list(grand.evokeds(group.method).values()))
    if sentences := list(results_text(group)):
        files[RESULTS_TEXT] = "\n".join([*sentences, ""]).encode(errors="replace")

    versions = {"erpfast": VERSION} | {name: version(name) for name in _LIBRARIES}
    plan = require("tomli_w").dumps({**group.plan.settings, "versions": versions})
    heading = (
        "# The plan as it was run, with every default filled in. `erpfast run` takes it too.\n"
    )
    return files | {"plan.toml": (heading + plan).encode(errors="replace")}


def _report_files(group: Group) -> dict[str, bytes]:
    from .._report.page import make_report

    page, pictures = make_report(group)
    names = made_distinct(safe_name(picture.name) for picture in pictures)
    figures = {f"figures/{name}.svg": own.svg for name, own in zip(names, pictures, strict=True)}
    return figures | {"report.html": page.encode(errors="replace")}
