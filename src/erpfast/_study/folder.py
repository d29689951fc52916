"""A study's output folder: one run at a time, and never old and new results side by side."""

from __future__ import annotations

import hashlib
import json
import os
import shutil
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from .._group.writing import check_not_inputs, make_folder, write_whole

WORK = ".erpfast"  # holds the cache, the list of outputs, and outputs on their way in
_RESULT_PATTERNS = ("*-ave.fif", "figures/*.svg", "report.html", "results.txt", "plan.toml")
_TABLES = ("measures", "measures-wide", "statistics", "quality", "waveforms", "clusters")


class Product(NamedTuple):
    """Some output files that are made together."""

    key: str | None  # they need not be made again while this stays the same. None: always.
    make: Callable[[], Mapping[str, bytes]]  # by their path within the folder


class _Entry(NamedTuple):
    key: str | None
    digests: dict[str, str]  # by path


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
        except BaseException:
            if is_new and not any(folder.iterdir()):
                folder.rmdir()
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


def publish(folder: Path, products: Mapping[str, Product], inputs: Collection[Path]) -> set[str]:
    """Bring the folder up to date, and return the paths of its results.

    New files are first written aside, so that a full disk leaves the last run's results whole.
    Those are then removed before the new ones move in.
    """
    listing, staging = folder / WORK / "outputs.json", folder / WORK / "staging"
    old = _read_listing(listing)
    current = {
        name: entry
        for name, entry in old.items()
        if name in products and entry.key is not None and entry.key == products[name].key
        if all(_digest_of(folder / path) == digest for path, digest in entry.digests.items())
    }
    outdated = {name: entry for name, entry in old.items() if name not in current}
    shutil.rmtree(staging, ignore_errors=True)
    if outdated or current.keys() != products.keys():
        try:
            new = {
                n: _stage(staging, product) for n, product in products.items() if n not in current
            }
            paths = [path for entry in new.values() for path in entry.digests]
            check_not_inputs((folder / path for path in paths), inputs)
            # Should this run be killed from here on, the next one knows both sets of files.
            unsettled = enumerate([*outdated.values(), *new.values()])
            _write_listing(
                listing, current | {f"?{i}": _Entry(None, e.digests) for i, e in unsettled}
            )
            for entry in outdated.values():
                _remove(folder, entry)
            for path in paths:
                (folder / path).parent.mkdir(exist_ok=True)
                (staging / path).replace(folder / path)
            current |= new
            _write_listing(listing, current)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
    return {path for entry in current.values() for path in entry.digests}


def describe_stale(folder: Path, written: Collection[str]) -> str | None:
    """A warning that names the files that look like results, but are not this run's."""
    patterns = (*_RESULT_PATTERNS, *(f"{name}.csv" for name in _TABLES))
    found = {p.relative_to(folder).as_posix() for pattern in patterns for p in folder.glob(pattern)}
    if stale := sorted(found - set(written)):
        return f"left from an earlier run, and not brought up to date: {', '.join(stale)}."
    return None


def _stage(staging: Path, product: Product) -> _Entry:
    files = product.make()
    for path, contents in files.items():
        (staging / path).parent.mkdir(parents=True, exist_ok=True)
        (staging / path).write_bytes(contents)
    return _Entry(product.key, {p: hashlib.sha256(own).hexdigest() for p, own in files.items()})


def _remove(folder: Path, entry: _Entry) -> None:
    """Only what is still as erpfast wrote it. A file that someone has edited is theirs."""
    for path, digest in entry.digests.items():
        if _digest_of(folder / path) == digest:
            (folder / path).unlink()
    with suppress(OSError):
        (folder / "figures").rmdir()


def _digest_of(path: Path) -> str | None:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None


def _read_listing(listing: Path) -> dict[str, _Entry]:
    """A listing that is missing or damaged, or that points outside the folder, counts as empty."""
    try:
        entries = {n: _Entry(k, dict(d)) for n, (k, d) in json.loads(listing.read_bytes()).items()}
        paths = [Path(path) for entry in entries.values() for path in entry.digests]
    except (OSError, ValueError, TypeError, AttributeError):
        return {}
    return entries if all(path.parent in (Path(), Path("figures")) for path in paths) else {}


def _write_listing(listing: Path, entries: Mapping[str, _Entry]) -> None:
    listing.parent.mkdir(exist_ok=True)
    write_whole(listing, json.dumps(entries).encode())
