import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data sets, which are not part of the repository."""
    folder = os.environ.get("RAYSAMPLERS_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set RAYSAMPLERS_DATA to the folder of public data sets (docs/reproductions.md)")
    return Path(folder)


@pytest.fixture(scope="session")
def examples():
    return ROOT / "examples"
