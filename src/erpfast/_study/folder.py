"""A study's output folder: one run at a time, and never old and new results side by side."""

import hashlib
import json
import os
import shutil
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from .._core.flags import warn
from .writing import check_not_inputs, make_folder, write_whole

WORK = ".erpfast"  # holds the cache, the list of outputs, and outputs on their way in
_SET_ASIDE = "earlier"  # the folder for outputs that someone has edited
_SIGNATURE = b"erpfast 0."  # with which the description in each of erpfast's FIF files begins


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Make the folder, and keep other runs out. A run that fails leaves no new, empty folder."""
    is_new = not os.path.lexists(folder)
    make_folder(folder)
    with _locked(folder):
        for leftover in folder.glob(".erpfast-*.tmp"):  # of a run that was killed
            leftover.unlink()
        try:
            yield
        except BaseException as error:
            if is_new and not any(folder.iterdir()):
                folder.rmdir()
            if isinstance(error, OSError) and error.errno is not None:
                raise OSError(
                    f"the results could not be written to {folder}: {error.strerror}. Make room or "
                    "choose another folder, and run again."
                ) from error
            raise


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system lifts the lock if the run is killed."""
    if sys.platform == "win32":  # which cannot lock a folder
        yield
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OSError(
                f"another erpfast run is writing to {folder}. Wait for it, or choose another one."
            ) from None
        except OSError:  # some network file systems have no locks
            pass
        yield
    finally:
        os.close(descriptor)


def check_free(folder: Path, names: Iterable[str], inputs: Collection[Path]) -> None:
    """Refuse to replace an input, or any other file that erpfast did not write."""
    taken = [name for name in names if os.path.lexists(folder / name)]
    check_not_inputs((folder / name for name in taken), inputs)
    listed = _read_listing(folder)
    # Without the list, the FIF files tell whose the folder is. Its files are then set aside.
    averages = (path for path in folder.glob("*-ave.fif") if path.is_file())
    if not listed and any(_SIGNATURE in path.read_bytes() for path in averages):
        return
    if foreign := [name for name in taken if name not in listed]:
        raise OSError(
            f"{folder / foreign[0]} was not written by erpfast, and a result would replace it. "
            "Move it, or choose another folder with -o."
        )


def publish(
    folder: Path,
    files: Iterable[tuple[str, bytes]],
    inputs: Collection[Path],
    *,
    keeps_earlier: bool = False,
) -> None:
    """Put these files in the place of the last run's, or with ``keeps_earlier`` beside them.

    New files are first written aside, so that a full disk leaves the last run's results whole.
    Those are then removed before the new ones move in.
    """
    staging, old = folder / WORK / "staging", _read_listing(folder)
    shutil.rmtree(staging, ignore_errors=True)
    try:
        new = {}
        for name, contents in files:
            (staging / name).parent.mkdir(parents=True, exist_ok=True)
            (staging / name).write_bytes(contents)
            new[name] = {hashlib.sha256(contents).hexdigest()}
        check_free(folder, new, inputs)
        # Should this run be killed from here on, the next one knows both sets of files.
        _write_listing(folder, {n: old.get(n, set()) | new.get(n, set()) for n in old | new})
        given = {os.path.realpath(path) for path in inputs}
        for name, digests in old.items():
            is_due = (name in new or not keeps_earlier) and os.path.realpath(
                folder / name
            ) not in given
            if is_due and _digest_of(folder / name) in digests:
                (folder / name).unlink()
        with suppress(OSError):
            (folder / "figures").rmdir()
        _set_aside(folder, [name for name in new if os.path.lexists(folder / name)])
        for name in new:
            (folder / name).parent.mkdir(exist_ok=True)
            (staging / name).replace(folder / name)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    stale = {name: old[name] for name in sorted(old.keys() - new) if (folder / name).is_file()}
    _write_listing(folder, stale | new)
    if stale:
        text = f"left from an earlier run, and not brought up to date: {', '.join(stale)}."
        warn("earlier outputs", text)


def _set_aside(folder: Path, names: Collection[str]) -> None:
    """A file that someone has edited is theirs."""
    if not names:
        return
    places = (folder / _SET_ASIDE / str(number) for number in count(1))
    place = next(place for place in places if not os.path.lexists(place))
    for name in names:
        (place / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).rename(place / name)
    text = f"{', '.join(names)} may have been edited, and so are kept in {place}."
    warn("edited outputs", text)


def _digest_of(path: Path) -> str | None:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None


def _read_listing(folder: Path) -> dict[str, set[str]]:
    """The digests that each output may have. A damaged list counts as empty."""
    listed: dict[str, set[str]] = {}
    try:
        for _, digests in json.loads((folder / WORK / "outputs.json").read_bytes()).values():
            for name, digest in digests.items():
                listed.setdefault(name, set()).add(digest)
    except (OSError, ValueError, TypeError, AttributeError):
        return {}
    is_inside = all(Path(name).parent in (Path(), Path("figures")) for name in listed)
    return listed if is_inside else {}


def _write_listing(folder: Path, listed: Mapping[str, set[str]]) -> None:
    pairs = ((name, digest) for name, digests in listed.items() for digest in sorted(digests))
    entries = {index: [None, {name: digest}] for index, (name, digest) in enumerate(pairs)}
    write_whole(folder / WORK / "outputs.json", json.dumps(entries).encode())
