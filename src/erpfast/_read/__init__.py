"""Read epochs from the files that users have. docs/files.md gives the rules and their sources."""

from .bids_layout import BidsRecording, find_bids_recordings
from .file import Reading, read_epochs, read_file
from .formats import is_recording
from .inputs import first_parts, input_files
from .options import ReadOptions

__all__ = [
    "BidsRecording",
    "ReadOptions",
    "Reading",
    "find_bids_recordings",
    "first_parts",
    "input_files",
    "is_recording",
    "read_epochs",
    "read_file",
]
