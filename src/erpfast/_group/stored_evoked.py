"""An Evoked that can be kept as bytes without pickling."""

from __future__ import annotations

import html
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from .writing import encode_evokeds

if TYPE_CHECKING:
    import mne


class StoredEvoked:
    """Holds an Evoked or the bytes of its FIF file, and makes the other only when asked.

    A rerun that has nothing to write thus never pays for parsing everyone's channels.
    """

    def __init__(self, source: mne.Evoked | bytes) -> None:
        self._source = source

    def to_evoked(self) -> mne.Evoked:
        """Copy the result before changing it."""
        if not isinstance(self._source, bytes):
            return self._source
        import mne

        with tempfile.TemporaryDirectory(prefix="erpfast-") as folder:
            path = Path(folder, "stored-ave.fif")
            path.write_bytes(self._source)
            evoked = mne.read_evokeds(path, 0, proj=False, allow_maxshield="yes", verbose="error")
        if spelled := {name: html.unescape(name) for name in evoked.ch_names if "&#" in name}:
            evoked.rename_channels(spelled, verbose="error")
        return evoked

    def to_bytes(self) -> bytes:
        return self._source if isinstance(self._source, bytes) else encode_evokeds([self._source])
