"""Keep the libraries' warnings and log lines out of a reading, in the reading thread alone.

Most of what MNE says of a file does not bear on an average, and the readers find out the rest for
themselves. ``warnings.catch_warnings`` and MNE's ``verbose`` would hush every thread, and undo
each other's work if two threads used them at once.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_is_reading: ContextVar[bool] = ContextVar("is_reading", default=False)


class _MatchesWhileReading(type):
    def __subclasscheck__(cls, subclass: type) -> bool:
        return subclass is cls or _is_reading.get()


class WarningWhileReading(Warning, metaclass=_MatchesWhileReading):
    """As a filter's category, this matches every warning of a reading thread, and no other."""


def _is_not_reading(record: object) -> bool:
    return not _is_reading.get()


@contextmanager
def quietly() -> Iterator[None]:
    import logging  # MNE has loaded it by now, and importing erpfast need not

    # Neither filter is added twice, and neither has any effect once the reading is over.
    warnings.simplefilter("ignore", WarningWhileReading)
    logging.getLogger("mne").addFilter(_is_not_reading)
    token = _is_reading.set(True)
    try:
        yield
    finally:
        _is_reading.reset(token)
