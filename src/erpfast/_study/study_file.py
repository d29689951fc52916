"""Read a study file into checked settings, and write the settings of a run as plan.toml."""

import math
import os
import re
import tomllib
from collections import Counter
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from .._core.checks import nearest_names
from .._core.config import VERSION
from .._stats.scores import SCORES
from .settings import (
    FORMAT,
    KEYS,
    MAX_ENTRIES,
    SESSION,
    Difference,
    PlanError,
    Settings,
    unknown,
)

MAX_BYTES = 1_000_000
PLAN_HEADING = "# The plan as it was run, with every default filled in. `erpfast run` takes it too."
_PATH_KEYS = ("bids", "files", "participants", "log")
_LIBRARIES = ("mne", "mne-bids", "numpy", "scipy")
_TABLES_OF_ENTRIES = ("conditions", "contrasts", "factors", "slopes", "measures")
# The time and memory that Python takes for a key such as a.b.c grow with the square of its parts.
_LONG_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){32}""")
# What erpfast 0.2.0 did, where its plan.toml has no key to say so.
_AS_IN_0_2: dict[str, dict[str, object]] = {
    "channels": {"scalp": True, "online_reference": False},
    "clean": {"bad_channels": False, "eyes": False, "rate": False, "flat": False},
    "epochs": {"band": [0, 0], "max_error": False},
    "estimate": {"unfiltered_bins": False},
    "statistics": {"shuffle_labels": True, "equal_noise": False},
}


def read_study_file(path: Path) -> dict[str, Any]:
    if not os.path.isfile(path):  # noqa: PTH113  (which takes any name, however long)
        raise FileNotFoundError(f"{path}: no such study file. `erpfast init DATA` writes one.")
    if (size := path.stat().st_size) > MAX_BYTES:
        raise PlanError(f"it has {size:,} bytes, and a study file may have {MAX_BYTES:,}.")
    try:
        text = path.read_text("utf-8-sig")
        if _LONG_KEY.search(text):
            raise RecursionError
        return tomllib.loads(text)
    except UnicodeDecodeError:
        raise PlanError("it is not UTF-8 text. Save it with the encoding UTF-8.") from None
    except RecursionError:
        raise PlanError("its brackets or dotted keys are nested too deeply.") from None
    except ValueError as error:
        raise PlanError(
            f'it is not valid TOML: {error}. Text needs "straight quotes", numbers a 0 before '
            "the decimal point, and paths / in place of \\."
        ) from None


def validate_settings(contents: Mapping[str, Any]) -> Settings:
    """Check all that can be checked without looking at a file."""
    if (number := contents.get("format", FORMAT)) != FORMAT:
        raise PlanError(
            f"it has format = {number!r:.50}, and this erpfast reads format {FORMAT}. "
            "Upgrade erpfast."
        )
    if isinstance(data := contents.get("data"), Mapping):  # in Python, it may hold Path objects
        paths = {key: os.fspath(p) for key, p in data.items() if isinstance(p, os.PathLike)}
        contents = {**contents, "data": {**data, **paths}}
    settings = _validate(contents)
    if settings.versions.get("erpfast") == "0.2.0":
        settings = _validate(_migrate_from_0_2(contents))
    _check_names(settings)
    _check_measures(settings)
    _check_factors(settings)
    _check_baseline(settings)
    return settings


def plan_text(settings: Settings, start: Path, folder: Path) -> str:
    """For a plan.toml in ``folder``. The paths of ``settings`` begin at ``start``."""
    contents = settings.model_dump(exclude_none=True)
    for key in _PATH_KEYS:
        if key in contents["data"]:
            contents["data"][key] = relative_path(locate(contents["data"][key], start), folder)
    if settings.epochs.band is not None:  # TOML cannot say None
        contents["epochs"]["band"] = [edge or 0 for edge in settings.epochs.band]
    contents["versions"] = {"erpfast": VERSION} | {name: version(name) for name in _LIBRARIES}
    return f"{PLAN_HEADING}\n{tomli_w.dumps(contents)}"


def locate(path: str, start: Path) -> Path:
    """A path of the study file, which may begin with ~ and may have been written on Windows."""
    return start / os.path.expanduser(path.replace("\\", "/"))  # noqa: PTH111  (never raises)


def relative_path(path: Path, start: Path) -> str:
    """So that a project can be moved, and its files do not show where it was kept."""
    target, origin = Path(os.path.realpath(path.parent), path.name), Path(os.path.realpath(start))
    if target.anchor != origin.anchor:  # on another drive
        return target.as_posix()
    return Path(os.path.relpath(target, origin)).as_posix()


def _migrate_from_0_2(contents: Mapping[str, Any]) -> dict[str, Any]:
    """A plan.toml records an analysis, so it keeps its numbers where defaults have changed."""
    tables = {name: keys | contents.get(name, {}) for name, keys in _AS_IN_0_2.items()}
    if tables["estimate"].get("method", "adaptive") == "adaptive":
        tables["estimate"]["method"] = "adaptive-0.2"
    return {**contents} | tables


def _validate(contents: Mapping[str, Any]) -> Settings:
    try:
        return Settings.model_validate(contents)
    except ValidationError as errors:
        # A misspelt key also makes the right one missing, so unknown keys come first.
        error = min(errors.errors(), key=lambda error: error["type"] != "extra_forbidden")
    location = [str(part) for part in error["loc"]] or [""]
    *table, key = location[: 3 if location[0] in _TABLES_OF_ENTRIES else 2]  # the rest name types
    place = f"[{'.'.join(table)}]" if table else "[top of the file]"
    if error["type"] == "extra_forbidden":
        keys = KEYS[table[0] if table else ""]
        if key in keys:
            raise PlanError(f"{place}: {key} does not go with difference. Remove one.")
        homes = [f" It belongs under [{name}]." for name in KEYS if name and key in KEYS[name]]
        raise PlanError(
            f"{place}: the key {key!r} is unknown. The nearest are {nearest_names(key, keys)}."
            + "".join(homes[:1])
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


def _check_names(settings: Settings) -> None:
    taken = dict.fromkeys(settings.conditions, "condition")
    for kind, names in (("contrast", settings.contrasts), ("slope", settings.slopes)):
        for name in names:
            if name in taken:
                raise PlanError(f"[{kind}s] {name}: a {taken[name]} has that name too. Rename one.")
            taken[name] = kind
    if not settings.conditions:
        return
    if settings.data.by != "event":
        raise PlanError("[data] by takes the place of [conditions]. Keep one.")
    for name, place in settings.conditions_named.items():
        if name not in settings.conditions:
            raise unknown(place, "condition", name, settings.conditions)


def _check_measures(settings: Settings) -> None:
    direct = settings.direct_measures
    for name, measure in settings.measures.items():
        if isinstance(measure, Difference):
            place, (first, second) = f"[measures.{name}] difference", measure.difference
            for part in (first, second):
                if part not in direct:
                    raise unknown(place, "measure with a window", part, direct)
            kinds = {SCORES[direct[part].score].is_latency for part in (first, second)}
            if first == second or len(kinds) > 1:
                raise PlanError(f"{place}: it needs two different amplitudes, or two latencies.")


def _check_factors(settings: Settings) -> None:
    factors, statistics = settings.factors, settings.statistics
    for name in settings.within:
        if name not in (*factors, SESSION):
            raise unknown("[statistics] within", "factor", name, [*factors, SESSION])
    terms = Counter([*settings.within, *statistics.between, *statistics.covariates])
    if twice := [name for name, count in terms.items() if count > 1]:
        raise PlanError(f"[statistics]: {twice[0]!r} is in the model twice. Keep one.")
    has_model = bool(terms)
    if statistics.everywhere and not (settings.contrasts or settings.slopes or has_model):
        raise PlanError(
            "[statistics] everywhere: it tests contrasts, slopes and effects, so add one under "
            "[contrasts]."
        )
    if not factors:
        return
    conditions = {c for levels in factors.values() for listed in levels.values() for c in listed}
    for name, levels in factors.items():
        counts = Counter(condition for listed in levels.values() for condition in listed)
        if len(levels) < 2:
            raise PlanError(f"[factors] {name}: it needs two or more levels.")
        if wrong := sorted(condition for condition in conditions if counts[condition] != 1):
            raise PlanError(
                f"[factors] {name}: the factors must cross, so the condition {wrong[0]!r} must be "
                f"in exactly one of its levels; it is in {counts[wrong[0]]}."
            )
    if (n_cells := math.prod(map(len, factors.values()))) > MAX_ENTRIES:
        raise PlanError(
            f"[factors]: they have {n_cells:,} cells, over the limit of {MAX_ENTRIES:,}."
        )
    for cell, members in settings.cells(factors).items():
        if not members:
            levels_named = " and ".join(f"{f} = {v}" for f, v in zip(factors, cell, strict=True))
            raise PlanError(
                f"[factors]: they must cross, but the cell {levels_named} is empty. Add its "
                "condition, or join the factors into one."
            )


def _check_baseline(settings: Settings) -> None:
    epochs, regression = settings.epochs, settings.estimate.baseline_regression
    is_window = isinstance(regression, tuple)
    if is_window and isinstance(epochs.baseline, tuple) and epochs.baseline != regression:
        raise PlanError(
            "[estimate] baseline_regression takes the place of [epochs] baseline. Remove that."
        )
    if epochs.baseline_event and (regression or epochs.baseline is False):
        raise PlanError(
            "[epochs] baseline_event says where a baseline is subtracted, so it goes with neither "
            "baseline = false nor baseline_regression. Remove one."
        )
