"""Where a BIDS folder keeps its recordings."""

import os
from pathlib import Path
from typing import NamedTuple

from .formats import READERS


class BidsRecording(NamedTuple):
    path: Path
    subject: str
    session: str | None
    task: str | None
    run: str | None


def find_bids_recordings(root: str | os.PathLike[str]) -> list[BidsRecording]:
    """The EEG, MEG and iEEG recordings of a BIDS folder, sorted."""
    found = []
    for path in sorted(Path(root).glob("sub-*/**/sub-*_*e[e]g.*")):
        if path.suffix in READERS:
            named = dict(part.split("-", 1) for part in path.stem.split("_")[:-1])
            found.append(BidsRecording(path, named["sub"], *map(named.get, ("ses", "task", "run"))))
    return found
