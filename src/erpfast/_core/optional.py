"""Dependencies that only some features need, and that are slow to import."""

from __future__ import annotations

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, TypeGuard

if TYPE_CHECKING:
    import mne


def require(module: str, extra: str = "all") -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}, which comes with erpfast[{extra}]. "
            f'In the erpfast folder, run: pip install ".[{extra}]"'
        ) from error


# Whoever has an MNE object has imported MNE, so these two never import it.


def is_epochs(data: object) -> TypeGuard[mne.BaseEpochs]:
    module = sys.modules.get("mne")
    return module is not None and isinstance(data, module.BaseEpochs)


def is_evoked(data: object) -> TypeGuard[mne.Evoked]:
    module = sys.modules.get("mne")
    return module is not None and isinstance(data, module.Evoked)
