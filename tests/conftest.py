import os
from pathlib import Path

import numpy as np
import pytest

from erpfast import _kernels

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("MNE_LOGGING_LEVEL", "WARNING")


@pytest.fixture(params=_kernels.runtime.instruction_sets())
def instruction_set(request, monkeypatch):
    """Run the test on every build that this CPU can run."""
    monkeypatch.setattr(_kernels, "instruction_set", request.param)
    return request.param


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def shared():
    """Real recordings and files, which are not part of the project."""
    folder = Path(os.environ.get("ERPFAST_DATA", Path(__file__).parents[2] / "shared"))
    if not (folder / "recordings").is_dir():
        pytest.skip("needs the real recordings: set ERPFAST_DATA to their folder")
    return folder
