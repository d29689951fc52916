"""From a path to epochs: the format's reader, the BIDS sidecars, the channels, then the trials."""

import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np

from .._core.errors import one_line
from .._core.flags import warn
from .._core.types import Array
from .._mne.quiet import quiet_mne
from .bids_layout import Sidecars, find_sidecars, stated_reference
from .channels import settle_channels
from .contents import EpochContents, RawContents
from .continuous import with_events
from .events import keep_events, stimulus_delays
from .formats import Format, format_of
from .guards import Unusable, check_size
from .options import ReadOptions
from .positions import place_from_bids
from .runs import Continuous, Epoched, Run
from .units import N_PIECES, factors_to_si

_LONGEST_QUOTE = 200  # characters of a library's own message


def read_file(path: str | os.PathLike[str], options: ReadOptions) -> Run:
    """Read the header and the events. What is left out or assumed is flagged."""
    file = Path(os.path.expanduser(path))  # noqa: PTH111 - this never raises
    with _naming(path):
        file_format = format_of(file)
        try:
            with quiet_mne(), np.errstate(all="ignore"):
                warnings.filterwarnings("ignore", module="pymatreader|scipy.io.matlab|mffpy")
                contents, sidecars = file_format.read(file, options), find_sidecars(file)
                if isinstance(contents, RawContents):
                    return _continuous(contents, file, sidecars, options)
                return _epoched(contents, file, sidecars, options)
        except (Unusable, ImportError, MemoryError):
            raise
        except Exception as error:  # readers fail in every way on a file that they do not expect
            raise _explained(error, file_format) from error


def _continuous(
    contents: RawContents, file: Path, sidecars: Sidecars, options: ReadOptions
) -> Continuous:
    info, n_times = contents.info, contents.n_times
    check_size(info["nchan"], n_times)
    channels = settle_channels(info, contents.channels, sidecars.channels, options)
    place_from_bids(info, file, sidecars.electrodes)
    # The last piece ends with the last sample, so that a file that was cut short fails here.
    length = min(n_times, max(2, round(info["sfreq"])))
    starts = np.linspace(0, n_times - length, min(N_PIECES, 1 + n_times // length)).astype(int)
    pieces = np.array([contents.read(start, start + length) for start in starts.tolist()])
    scales = np.broadcast_to(contents.scales, info["nchan"])
    scales = scales * factors_to_si(pieces * scales[:, None], info, channels, options.unit)
    reference = stated_reference(sidecars) or contents.online_reference
    settled = replace(contents, scales=scales, online_reference=reference)
    return with_events(settled, sidecars.events, options)


def _epoched(
    contents: EpochContents, file: Path, sidecars: Sidecars, options: ReadOptions
) -> Epoched:
    epochs = contents.epochs
    channels = settle_channels(epochs.info, contents.channels, sidecars.channels, options)
    place_from_bids(epochs.info, file, sidecars.electrodes)
    spaced = slice(None, None, max(1, len(epochs) // N_PIECES))
    pieces = epochs.get_data(copy=False)[spaced] if epochs.preload else epochs.get_data(item=spaced)
    factors = factors_to_si(pieces, epochs.info, channels, options.unit)
    if sidecars.events:
        warn(
            "epochs already", f"it holds epochs already, so {sidecars.events.name} was not applied."
        )
    if options.events:
        keep_events(epochs, options.events)
    if options.delay:
        _shift_to_stimulus(epochs, options.delay)

    def load() -> mne.BaseEpochs:
        with quiet_mne():
            data: Array = epochs.load_data().get_data(copy=False)
        if (factors != 1).any():
            data *= factors[:, None]
        return epochs

    return Epoched(
        epochs=epochs,
        load=load,
        online_reference=stated_reference(sidecars) or contents.online_reference,
        is_cut_to_window=contents.is_cut_to_window,
    )


def _shift_to_stimulus(epochs: mne.BaseEpochs, delay: float | Mapping[str, float]) -> None:
    sfreq = epochs.info["sfreq"]
    delays = set(np.round(stimulus_delays(np.array(list(epochs.event_id), object), delay) * sfreq))
    if len(delays) > 1:
        raise Unusable("it holds epochs, which share their times. Give all its events one delay.")
    seconds = delays.pop() / sfreq
    epochs.load_data().shift_time(-seconds)
    if epochs.baseline is not None:
        epochs.baseline = tuple(time - seconds for time in epochs.baseline)


@contextmanager
def _naming(path: object) -> Iterator[None]:
    try:
        yield
    except Unusable as fault:
        raise fault.kind(f"{path}: {one_line(fault)}") from fault.__cause__


def _explained(error: Exception, file_format: Format) -> Unusable:
    said = one_line(error)[:_LONGEST_QUOTE]
    if isinstance(error, PermissionError):
        return Unusable(f"permission was denied ({said}). Ask for access.", PermissionError)
    if isinstance(error, FileNotFoundError):
        return Unusable(f"a file that belongs to it is missing ({said}).", FileNotFoundError)
    if isinstance(error, OSError) and error.errno is not None:
        return Unusable(f"the system could not read it ({said}).", OSError)
    if isinstance(error, NotImplementedError):
        return Unusable(
            f"MNE does not read this kind of {file_format.name} file ({said}). "
            "Export it with other settings."
        )
    return Unusable(
        f"it is truncated or damaged, or a kind of {file_format.name} file that is not supported "
        f"({type(error).__name__}: {said}). See if the program that wrote it can open it."
    )
