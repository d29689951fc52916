"""Keep MNE's log lines and warnings out of erpfast's work, which says what matters itself."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import mne

_lock = threading.Lock()
_log_level = ExitStack()
_n_inside = 0


@contextmanager
def quiet_mne() -> Iterator[None]:
    """MNE has one log level for all threads, so the first to enter sets it and the last resets."""
    global _n_inside
    with _lock:
        if not _n_inside:
            _log_level.enter_context(mne.use_log_level("error"))
        _n_inside += 1
    try:
        yield
    finally:
        with _lock:
            _n_inside -= 1
            if not _n_inside:
                _log_level.close()
