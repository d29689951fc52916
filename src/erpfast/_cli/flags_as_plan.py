"""Turn the files and flags of ``average``, ``compare`` and ``init`` into a study's plan."""

import os
from argparse import Namespace
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .._core.flags import Flag, raise_flags
from .._read.inputs import first_parts
from .._study.file_names import output_names
from .._study.plan import Plan, RunFile, Subject, in_study_file, read_options
from .._study.study_file import validate_settings

_SOURCE = "the options"
_READING = ("events", "source", "mask", "unit", "encoding")


def reading_keys(arguments: Namespace) -> dict[str, Any]:
    """Those of ``[data]`` that were given."""
    return {key: value for key in _READING if (value := getattr(arguments, key)) is not None}


def plan_of_files(
    files: Sequence[Path], arguments: Namespace, questions: Mapping[str, object]
) -> Plan:
    """Each file is one person, and is taken as it is: not cleaned, and not tested as a group."""
    contents = {
        "data": reading_keys(arguments) | {"by": arguments.by},
        "channels": {"scalp": True, "online_reference": False},
        "clean": {"bad_channels": False, "eyes": False, "rate": False, "flat": True},
        "epochs": {
            "window": arguments.epoch,
            "band": arguments.band or (0, 0),
            "baseline": "file" if arguments.epoch else False,
            "min_trials": 1,
            "max_error": False,
        },
        "statistics": {"tests": False},
    }
    with in_study_file(_SOURCE):
        settings = validate_settings(contents | dict(questions))
        read_options(settings)
    paths = _distinct(files)
    names = output_names(paths)
    runs = ((RunFile(path.absolute()),) for path in paths)
    return Plan(settings=settings, subjects=tuple(map(Subject, names, names, runs)), source=_SOURCE)


def _distinct(paths: Sequence[Path]) -> list[Path]:
    """A file named twice, or split into parts, is still one person."""
    seen: dict[str, Path] = {}
    for path in paths:
        key = os.path.realpath(path.parent) + os.sep + path.name  # which takes a loop of links
        if key in seen:
            raise_flags([Flag("given twice", "given more than once, and used once.", path.name)])
        seen.setdefault(key, path)
    return first_parts(list(seen.values()))
