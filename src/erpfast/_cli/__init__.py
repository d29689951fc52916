"""The ``erpfast`` command: its arguments, what it prints, and its exit status."""

import signal
import sys
import threading
from collections.abc import Sequence

from .._core.errors import one_line
from .._core.optional import needs_extra
from .arguments import build_parser
from .process import tune_process


def main(argv: Sequence[str] | None = None) -> int:
    """Exit with 0 if all went well, 1 if anything failed, and 2 for a mistake in the arguments."""
    if argv is None:  # the process is the command's own
        tune_process()
    parser = build_parser()
    arguments = parser.parse_args(argv)
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # so as to clean up
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with needs_extra("all"):
            from .commands import execute

        return execute(arguments)
    except KeyboardInterrupt:
        print("erpfast: interrupted.", file=sys.stderr)
        return 130
    except (ValueError, OSError, ImportError, MemoryError) as error:
        print("erpfast:", one_line(error) or "out of memory.", file=sys.stderr)
        return 1
