"""Dependencies that only some features need, and that are slow to import."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, TypeGuard

if TYPE_CHECKING:
    import mne


@contextmanager
def needs_extra(extra: str) -> Iterator[None]:
    """Around imports of optional dependencies, to say how to install one that is missing."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise ImportError(
            f"This needs {str(error.name).partition('.')[0]}, which comes with erpfast[{extra}]. "
            f'In the erpfast folder, run: pip install ".[{extra}]"'
        ) from error


def require(module: str, extra: str = "all") -> ModuleType:
    """For the few uses of an optional dependency in modules that `import erpfast` loads."""
    with needs_extra(extra):
        return import_module(module)


# Whoever has an MNE object has imported MNE, so these two never import it.


def is_epochs(data: object) -> TypeGuard[mne.BaseEpochs]:
    module = sys.modules.get("mne")
    return module is not None and isinstance(data, module.BaseEpochs)


def is_evoked(data: object) -> TypeGuard[mne.Evoked]:
    module = sys.modules.get("mne")
    return module is not None and isinstance(data, module.Evoked)
