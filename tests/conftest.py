import os
from pathlib import Path

import jax
import pytest

os.environ["SOCMC_CACHE"] = "off"


@pytest.fixture
def data():
    """The folder of measured data, which is not part of the repository."""
    folder = Path(os.environ.get("SOCMC_DATA", Path(__file__).parents[2] / "shared" / "data")).absolute()
    if not folder.is_dir():
        pytest.skip("measured data not found: set SOCMC_DATA")
    return folder


@pytest.fixture
def float64():
    with jax.enable_x64(True):
        yield
