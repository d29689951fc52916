"""The choices that a user makes about reading a file."""

from dataclasses import dataclass

from ..._base.types import Band, Window


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The options of ``read_epochs``, and whether to subtract the baseline after cutting."""

    window: Window | None = None
    band: Band | None = None
    encoding: str | None = None
    subtract_baseline: bool = True
