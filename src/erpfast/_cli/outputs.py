"""Name the output files, and write each whole or not at all."""

import csv
import os
import re
import shutil
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

GRAND_AVERAGE = "grand-average"
_ENDING = re.compile(r"([-_](epo|raw))?\.(fif\.gz|\w+)$", re.IGNORECASE)


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        cause = "it is a file" if folder.is_file() else error.strerror
        raise OSError(f"cannot write to -o {folder}: {cause}. Choose another folder.") from None


def check_not_inputs(targets: Sequence[Path], inputs: Sequence[Path]) -> None:
    def identity(path: Path) -> tuple[int, int]:
        return path.stat().st_dev, path.stat().st_ino

    given = {identity(path) for path in inputs if os.access(path, os.F_OK)}
    for target in targets:
        if target.is_file() and identity(target) in given:
            raise OSError(
                f"{target} is an input, and would be replaced by a result. "
                "Leave it out, or choose another folder with -o."
            )


def output_names(paths: Sequence[Path]) -> list[str]:
    """Short names that differ even where letter case does not count.

    Namesakes get the folders in which they differ, and failing that their whole file name.
    """
    stems = [_ENDING.sub("", path.name) or "unnamed" for path in paths]
    folders = [Path(os.path.normpath(path.absolute())).parent.parts for path in paths]
    names = []
    for path, stem, folder in zip(paths, stems, folders, strict=True):
        rivals = [f for s, f in zip(stems, folders, strict=True) if s.casefold() == stem.casefold()]
        telling = [
            part for i, part in enumerate(folder) if any(f[i : i + 1] != (part,) for f in rivals)
        ]
        own = path.name.replace(".", "_") if rivals.count(folder) > 1 else stem
        names.append("_".join([*(re.sub(r"[\\/:]", "", part) for part in telling), own]))
    taken = Counter([GRAND_AVERAGE])
    for index, name in enumerate(names):
        while taken[names[index].casefold()]:
            taken[name.casefold()] += 1
            names[index] = f"{name}_{taken[name.casefold()]}"
        taken[names[index].casefold()] += 1
    return names


@contextmanager
def whole_file(target: Path) -> Iterator[Path]:
    """Yield a scratch path. What is written there appears as ``target`` in one step.

    Writers insist on the real extension, so they work elsewhere: nothing unfinished
    in the output folder ever looks like a result.
    """
    partial = target.with_name(f".erpfast-{os.getpid()}.tmp")
    with tempfile.TemporaryDirectory(prefix="erpfast-") as folder:
        scratch = Path(folder, target.name)
        yield scratch
        try:
            shutil.move(scratch, partial)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)


def write_evokeds(target: Path, evokeds: list[Any]) -> None:
    import mne

    with whole_file(target) as scratch:
        mne.write_evokeds(scratch, evokeds, verbose="error")


def write_csv(target: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with (
        whole_file(target) as scratch,
        scratch.open("w", newline="", encoding="utf-8", errors="replace") as file,
    ):
        csv.writer(file).writerows([header, *([_cell(value) for value in row] for row in rows)])


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    if isinstance(value, float):
        return "" if value != value else value
    text = str(value)
    is_formula = re.match(r"\s*[=+\-@]|[\t\r]", text) and not re.fullmatch(r"[-+]?[\d.]+", text)
    return f"'{value}" if is_formula else value
