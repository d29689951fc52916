"""The one table of formats. A reader's module is imported only when a file needs it."""

import os
import re
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from .contents import EpochContents, RawContents
from .guards import HOLDS_AVERAGES, Unusable, check_readable, find_beside, first_bytes, names_in
from .options import ReadOptions

_FEWEST_SAMPLES = 1000  # lines, by which a table of samples is told from a log


class Format(NamedTuple):
    name: str
    endings: tuple[str, ...]
    module: str = "vendors"
    function: str = "read"  # in that module; or in mne.io, if the format has no quirk
    needs: str = ""  # the package without which it cannot be read
    fits: Callable[[Path], object] = lambda _: True  # for an ending that other formats have too
    is_folder: bool = False

    def read(self, file: Path, options: ReadOptions) -> EpochContents | RawContents:
        if self.needs and find_spec(self.needs) is None:
            raise Unusable(f"{self.name} needs {self.needs}. Run: pip install {self.needs}")
        module = import_module(f".{self.module}", __package__)
        if self.function.startswith("read_raw_"):
            return module.read_with_mne(self.function, file)
        return getattr(module, self.function)(file, options)


def _starts(pattern: bytes) -> Callable[[Path], object]:
    return lambda file: re.match(pattern, first_bytes(file))


def _has_beside(ending: str) -> Callable[[Path], object]:
    return lambda file: find_beside(file, file.stem + ending)


def _holds(ending: str) -> Callable[[Path], object]:
    return lambda folder: any(name.lower().endswith(ending) for name in names_in(folder))


_is_ant = _starts(b"RIFF|RF64")
_TABLE = Format("Headset table", (".csv", ".tsv", ".txt"), "headsets")
FORMATS = (
    Format("FIF", (".fif", ".fif.gz"), "fif"),
    Format("BrainVision", (".vhdr", ".ahdr"), "brainvision"),
    Format("BDF", (".bdf",), "edf"),
    Format("EDF", (".edf",), "edf"),
    Format("EEGLAB", (".set",), "eeglab"),
    Format("FieldTrip", (".mat",), "fieldtrip"),
    Format("NumPy", (".npz",), "npz"),
    Format("XDF", (".xdf",), "xdf", needs="pyxdf"),
    Format("EGI", (".mff",), function="read_egi", needs="mffpy", is_folder=True),
    Format("EGI", (".raw",), function="read_egi"),
    Format("ANT", (".cnt",), function="read_ant", needs="antio", fits=_is_ant),
    Format("Neuroscan", (".cnt",), function="read_neuroscan"),
    Format("Curry", (".cdt",), function="read_curry", needs="curryreader"),
    Format("Curry", (".dat",), "vendors", "read_curry", "curryreader", _has_beside(".dap")),
    Format("GDF", (".gdf",), function="read_gdf"),
    Format("Nihon Kohden", (".eeg",), function="read_nihon", fits=_starts(b"EEG-|QI-4|DAE-")),
    Format("BCI2000", (".dat",), function="read_bci2000", fits=_starts(b"BCI2000|HeaderLen")),
    Format("Nicolet", (".data",), function="read_nicolet"),
    Format("Persyst", (".lay",), function="read_raw_persyst"),
    Format("Neuroelectrics", (".nedf",), function="read_raw_nedf", needs="defusedxml"),
    Format("eXimia", (".nxe",), function="read_raw_eximia"),
    Format("Blackrock", tuple(f".ns{n}" for n in range(1, 7)), function="read_raw_nsx"),
    Format("Neuralynx", ("",), "vendors", "read_raw_neuralynx", "neo", _holds(".ncs"), True),
    Format("MEF3", (".mefd",), function="read_raw_mef", needs="pymef", is_folder=True),
    Format("CTF", (".ds",), function="read_raw_ctf", is_folder=True),
    Format("KIT", (".con", ".sqd"), function="read_raw_kit"),
    Format("4D", ("_meg", "_meg.pdf"), function="read_bti", is_folder=True),
    Format("FIL", (".bin",), function="read_raw_fil", fits=_has_beside(".json")),
    Format("Artemis", (".bin",), function="read_raw_artemis123", fits=_has_beside(".txt")),
    Format("SNIRF", (".snirf",), function="read_raw_snirf"),
    Format("NIRx", (".hdr",), function="read_raw_nirx"),
    Format("Hitachi", (".csv",), function="read_raw_hitachi", fits=_starts(rb"Header,*\s+File V")),
    Format("BOXY", (".txt",), function="read_raw_boxy", fits=_starts(b"BOXY")),
    Format("EyeLink", (".asc",), function="read_raw_eyelink", fits=_starts(rb"\*\* ")),
    _TABLE,
)
ENDINGS = tuple(dict.fromkeys(ending for known in FORMATS for ending in known.endings))
_GIVE_THE_HEADER = "it is part of a BrainVision recording. Give the .vhdr file."
_NEAR_MISSES = {
    ".eeg": f"{_GIVE_THE_HEADER} If it holds Neuroscan's epochs, give their .cnt file.",
    ".vmrk": _GIVE_THE_HEADER,
    ".dat": "it holds no header. Give the .vhdr or .lay file, or put Curry's .dap file beside it.",
    ".fdt": "it is part of an EEGLAB data set. Give the .set file.",
    **dict.fromkeys((".erp", ".avg", ".avr", ".mul"), HOLDS_AVERAGES),
}


def is_recording(path: Path) -> bool:
    """Whether it looks like a recording, and not like a part of one or a log."""
    found = _find_format(path)
    if found is _TABLE:
        lines = first_bytes(path, 1 << 20).splitlines()
        header = b"".join(lines[:10]).lower()
        has_columns = b"time" in header and re.search(b"mark|trig|stim|event", header)
        return len(lines) > _FEWEST_SAMPLES and bool(has_columns) and b"onset" not in header
    return found is not None and os.path.lexists(path)


def format_of(path: Path) -> Format:
    """The format of a file that can be opened, by its name and perhaps its first bytes."""
    found = _find_format(path)
    if found is None or not found.is_folder:
        check_readable(path)
    if found is None:
        endings = ", ".join(ending for ending in ENDINGS if ending.startswith("."))
        unknown = f"unknown format. The name must end in {endings}."
        raise Unusable(_NEAR_MISSES.get(path.suffix.lower(), unknown))
    return found


def _find_format(path: Path) -> Format | None:
    name, is_folder = path.name.lower(), os.path.isdir(path)  # noqa: PTH112 - this never raises
    named = (known for known in FORMATS if name.endswith(known.endings))
    return next((f for f in named if f.is_folder == is_folder and f.fits(path)), None)
