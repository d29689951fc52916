"""From a study file, or a mapping with its keys, to a checked plan."""

from __future__ import annotations

import os
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from pydantic import ValidationError

from ..._core.checks import nearest_names
from ..._core.measures import Contrast, Measure
from ..._read import ReadOptions
from ..plan import Analysis, ConditionRule, PlanError, Preparation, StudyPlan
from .schema import FORMAT, KEYS, StudyFile
from .subjects import find_people

if TYPE_CHECKING:
    import mne

PlanLike: TypeAlias = str | os.PathLike[str] | Mapping[str, object]
MAX_BYTES = 1_000_000


def load_plan(plan: PlanLike, epochs: Mapping[str, mne.BaseEpochs] | None = None) -> StudyPlan:
    """Check all that can be checked without opening a recording."""
    if isinstance(plan, Mapping):
        source, folder, path = "the plan", Path.cwd(), None
    elif isinstance(plan, str | os.PathLike):
        path = Path(plan).expanduser()
        source, folder = str(plan), path.parent.resolve()
    else:
        raise TypeError(
            f"plan must be the path of a study file, or a dict of its keys; got {plan!r:.200}."
        )
    try:
        file = _validate(_paths_as_text(plan) if path is None else _read(path))
        _check_across_sections(file)
        analysis = _analysis(file)
        people = find_people(file.data, folder, epochs)
    except PlanError as error:
        separator = ", " if str(error).startswith("[") else ": "
        raise PlanError(f"{source}{separator}{error}") from None

    settings = file.model_dump(exclude_none=True)
    for key in {"bids", "files", "participants"} & settings["data"].keys():
        settings["data"][key] = str(folder / Path(settings["data"][key]).expanduser())
    if file.epochs.band is not None:  # TOML cannot say None
        settings["epochs"]["band"] = [edge or 0 for edge in file.epochs.band]
    if file.estimate.baseline_regression is not None:
        settings["epochs"]["baseline"] = False
    return StudyPlan(
        subjects=people.subjects,
        analysis=analysis,
        min_trials=max(1, file.epochs.min_trials),
        between=file.statistics.between,
        everywhere=file.statistics.everywhere,
        excluded=people.excluded,
        notes=people.notes,
        source=source,
        settings=settings,
        inputs=tuple(own for own in (path, people.table) if own is not None),
    )


def _read(path: Path) -> object:
    if not os.path.isfile(path):  # noqa: PTH113  (which takes any name, however long)
        raise FileNotFoundError(f"{path}: no such study file. `erpfast init DATA` writes one.")
    if (size := path.stat().st_size) > MAX_BYTES:
        raise PlanError(f"it has {size:,} bytes, and a study file may have {MAX_BYTES:,}.")
    try:
        return tomllib.loads(path.read_text("utf-8-sig"))
    except UnicodeDecodeError:
        raise PlanError("it is not UTF-8 text. Save it with the encoding UTF-8.") from None
    except RecursionError:
        raise PlanError("its brackets are nested too deeply.") from None
    except ValueError as error:
        raise PlanError(
            f'it is not valid TOML: {error}. Text needs "straight quotes", numbers a 0 before '
            "the decimal point, and paths / in place of \\."
        ) from None


def _paths_as_text(plan: object) -> object:
    """In Python, [data] may hold Path objects."""
    if not isinstance(plan, Mapping) or not isinstance(data := plan.get("data"), Mapping):
        return plan
    paths = {key: os.fspath(path) for key, path in data.items() if isinstance(path, os.PathLike)}
    return {**plan, "data": {**data, **paths}}


def _validate(contents: object) -> StudyFile:
    number = contents.get("format", FORMAT) if isinstance(contents, Mapping) else FORMAT
    if number != FORMAT:
        raise PlanError(
            f"it has format = {number!r:.50}, and this erpfast reads format {FORMAT}. "
            "Upgrade erpfast."
        )
    try:
        return StudyFile.model_validate(contents)
    except ValidationError as errors:
        # A misspelt key also makes the right one missing, so unknown keys come first.
        error = min(errors.errors(), key=lambda error: error["type"] != "extra_forbidden")
    *table, key = [str(part) for part in error["loc"]][: _depth(error["loc"])] or [""]
    place = f"[{'.'.join(table)}]" if table else "[top of the file]"
    if error["type"] == "extra_forbidden":
        nearest = nearest_names(key, KEYS[table[0] if table else ""].model_fields)
        homes = [
            f" It belongs under [{n}]."
            for n, part in KEYS.items()
            if n and key in part.model_fields
        ]
        raise PlanError(
            f"{place}: the key {key!r} is unknown. The nearest are {nearest}.{''.join(homes[:1])}"
        )
    if error["type"] == "missing":
        raise PlanError(f"{place}: {key} is missing.")
    place = f"{place} {key}" if table else f"[{key}]"
    if error["type"] == "value_error":
        raise PlanError(f"{place}: {error['ctx']['error']}")
    if error["type"] in ("model_type", "dict_type"):
        raise PlanError(
            f"{place}: it must be a table, as in {{ key = value }}; got {error['input']!r:.200}."
        )
    raise PlanError(f"{place}: {error['msg']}; got {error['input']!r:.200}.")


def _depth(location: Sequence[str | int]) -> int:
    """How many parts of pydantic's location are keys of the file. The rest name types."""
    return 3 if location and location[0] in ("conditions", "contrasts", "measures") else 2


def _check_across_sections(file: StudyFile) -> None:
    for name, weights in file.contrasts.items():
        if name in file.conditions:
            raise PlanError(f"[contrasts] {name}: a condition has that name too. Rename one.")
        if file.conditions and (unknown := [own for own in weights if own not in file.conditions]):
            raise PlanError(
                f"[contrasts] {name}: there is no condition {unknown[0]!r}. The nearest are "
                f"{nearest_names(unknown[0], file.conditions)}."
            )
    if file.statistics.everywhere and not file.contrasts:
        raise PlanError(
            "[statistics] everywhere: it tests each contrast, so add one under [contrasts]."
        )
    regression, baseline = file.estimate.baseline_regression, file.epochs.baseline
    if regression is not None and isinstance(baseline, tuple) and baseline != regression:
        raise PlanError(
            "[estimate] baseline_regression takes the place of [epochs] baseline. Remove that."
        )


def _analysis(file: StudyFile) -> Analysis:
    epochs, estimate = file.epochs, file.estimate
    reference = epochs.reference
    preparation = Preparation(
        epochs.window,
        epochs.baseline if estimate.baseline_regression is None else False,
        tuple(reference) if isinstance(reference, list) else reference,
        epochs.reject,
    )
    data = file.data
    try:
        reading = ReadOptions(
            window=epochs.window,
            band=epochs.band,
            events=None if data.events is None else tuple(data.events),
            source=data.source,
            mask=data.mask,
            unit=data.unit,
            encoding=data.encoding,
            for_study=True,
        )
    except ValueError as error:
        raise PlanError(f"[data]: {error}") from None
    return Analysis(
        reading=reading,
        preparation=preparation,
        rules=tuple(
            ConditionRule(n, tuple(c.events or ()), c.where) for n, c in file.conditions.items()
        ),
        contrasts=tuple(Contrast(name, weights) for name, weights in file.contrasts.items()),
        measures=tuple(
            Measure(name, m.score, m.window, tuple(m.channels), m.polarity)
            for name, m in file.measures.items()
        ),
        method=estimate.method,
        denoiser=estimate.denoiser,
        baseline_regression=estimate.baseline_regression,
        bootstraps=estimate.bootstraps,
        random_state=estimate.random_state,
    )
