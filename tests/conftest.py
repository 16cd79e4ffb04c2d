import os
import signal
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


@pytest.fixture(scope="session", autouse=True)
def _own_environment(tmp_path_factory):
    """Keeps tests out of the user's cache, and off any cluster that the user has set."""
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it ignored
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RAYSAMPLERS_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.delenv("RAY_ADDRESS", raising=False)
        patch.setenv("RAY_worker_niceness", "0")  # or actors starve beside the other test process
        yield


@pytest.fixture(scope="module")
def ray_session():
    """A private Ray instance, standing in for a session that the user started. `backend="auto"` finds it."""
    import actors

    with actors.private_instance(cpus=4):
        yield
