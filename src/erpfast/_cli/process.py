"""Settings of the whole process, which suit the command but are not a library's to change."""

import atexit
import ctypes
import gc
import platform

_OBJECTS_BETWEEN_COLLECTIONS = 100_000  # with Python's 700, imports alone start many
_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD = -1, -2, -3  # from glibc's malloc.h
_KEPT_BYTES, _POOLED_BYTES = 128 << 20, 32 << 20


def tune_process() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # the last collection would only delay the exit
    if platform.libc_ver()[0] == "glibc":
        # Each person needs arrays of the same sizes. Memory that went back to the system between
        # people would have to be cleared again.
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, _POOLED_BYTES)
        mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
        mallopt(_M_TOP_PAD, _POOLED_BYTES * 2)
