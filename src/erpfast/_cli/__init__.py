"""The ``erpfast`` command: files in, files and a report out."""

import signal
import sys
import threading
from collections.abc import Sequence
from importlib import import_module

from .arguments import build_parser


def main(argv: Sequence[str] | None = None) -> int:
    """Exit with 0 if all went well, 1 if anything failed, and 2 for a mistake in the arguments."""
    parser = build_parser()
    arguments = parser.parse_args(argv)
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # so as to clean up
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        return int(import_module(f"{__name__}.{arguments.command}").run(arguments))
    except KeyboardInterrupt:
        print("erpfast: interrupted.", file=sys.stderr)
        return 130
    except (ValueError, OSError, ImportError, MemoryError) as error:
        print("erpfast:", *(str(error) or "out of memory.").split(), file=sys.stderr)
        return 1
