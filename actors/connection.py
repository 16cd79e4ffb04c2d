"""Reaches a Ray cluster, or starts a private instance that talks to nothing but loopback."""

import logging
import os
import secrets
import signal
import site
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from actors.errors import Unavailable

_QUIET = {"logging_level": logging.ERROR, "log_to_driver": False}
# Under `uv run`, Ray would otherwise ship the working folder to every worker.
_NO_UV = {"RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0"}
# Ray's own patience with a head that does not answer runs to many minutes.
_IMPATIENT = {"RAY_py_gcs_connect_timeout_s": "5", "RAY_NUM_REDIS_GET_RETRIES": "2"}


@contextmanager
def connect(address: str | None, cpus: int) -> Iterator[bool]:
    """Makes sure that Ray is connected, and yields whether the instance is a private one, with so many `cpus`.

    A session that was already open is used, and left open.
    """
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        _check_same_cluster(address)
        with _notices_on_stderr():
            yield False
    elif address is None or address == "local":
        with private_instance(cpus):
            yield True
    else:
        with _cluster(address):
            yield False


def private_environment(home: Path) -> dict[str, str]:
    """Prepares `home`, and returns the variables under which Ray's processes contact no outside address."""
    # Without this file a head queries cloud metadata addresses, even with usage statistics off.
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    return {
        "HOME": str(home),
        "USERPROFILE": str(home),
        # Workers must still find packages and caches in the real home.
        "PYTHONUSERBASE": site.getuserbase(),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME")
        or (os.path.expanduser("~/.cache") if os.path.isdir(os.path.expanduser("~")) else ""),
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        **_NO_UV,
    }


@contextmanager
def private_instance(cpus: int | None = None) -> Iterator[None]:
    """Runs a single-node Ray on loopback, behind a fresh token, and leaves the environment as it was."""
    # Socket paths are short by law, which rules out the long temporary folders of some systems.
    base = "/tmp" if len(tempfile.gettempdir()) > 20 and os.path.isdir("/tmp") else None
    with (
        tempfile.TemporaryDirectory(prefix="rs-", dir=base, ignore_cleanup_errors=True) as home,
        _session() as lasting,
    ):
        with _environment(private_environment(Path(home))):
            was_imported = "ray" in sys.modules
            import ray

            if not _reread_settings() and was_imported:
                raise Unavailable(
                    f"Ray {ray.__version__} was imported earlier, and cannot be told now to stay on loopback. "
                    'Open a session yourself with ray.init(), or use backend="threads".'
                )
            lasting.enter_context(_notices_on_stderr())
            ray.init("local", num_cpus=cpus, include_dashboard=False, _temp_dir=home, **_QUIET)
        yield


@contextmanager
def _cluster(address: str) -> Iterator[None]:
    _check_reachable(address)
    with _session() as lasting:
        with _environment(_NO_UV | {name: os.environ.get(name, value) for name, value in _IMPATIENT.items()}):
            import ray

            _reread_settings()
            lasting.enter_context(_notices_on_stderr())
            try:
                ray.init(address, **_QUIET)
            except ray.exceptions.AuthenticationError:
                raise Unavailable(
                    f"The Ray cluster at {address} refused the token, or none was found. Set RAY_AUTH_MODE=token "
                    "and put the cluster's token in RAY_AUTH_TOKEN (or its file in RAY_AUTH_TOKEN_PATH)."
                ) from None
            except (ConnectionError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
                raise Unavailable(_explain(address, error)) from None
        yield


def _explain(address: str, error: BaseException) -> str:
    reason = " ".join(f"{error} {error.__cause__ or ''}".split())
    if "version mismatch" in reason.lower():
        return f"The Ray cluster at {address} runs other versions. Install the same everywhere. {reason}"
    return (
        f"Could not join the Ray cluster at {address}. Run on one of its nodes, or through `ray job submit`, "
        f"with the cluster's token. Ray says: {reason}"
    )


def _check_reachable(address: str) -> None:
    if address == "auto":
        return
    host, _, port = address.rpartition(":")
    if "://" in address or not host or not port.isdecimal() or int(port) > 65535:
        raise Unavailable(
            f"Cannot use the Ray address {address!r}. Give the head as HOST:PORT (usually port 6379) or 'auto' "
            "on a node of the cluster; from elsewhere, use `ray job submit`."
        )
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
    except OSError as error:
        raise Unavailable(
            f"No Ray head answers at {address} ({error.strerror or error}). Check the address and that the "
            "head is running, or leave out the address and RAY_ADDRESS to run on this machine."
        ) from None


def _check_same_cluster(address: str | None) -> None:
    current = sys.modules["ray"].get_runtime_context().gcs_address
    if address in (None, "auto", "local", current, os.environ.get("RAY_ADDRESS")):
        return
    raise Unavailable(
        f"This program is already connected to Ray at {current}, not {address}. "
        "Leave out the address, or call ray.shutdown() first."
    )


@contextmanager
def _session() -> Iterator[ExitStack]:
    """Ends a Ray session that starts inside, and undoes what Ray did to this process.

    What is put on the stack that it yields lasts until the session has ended.
    """
    on_main_thread = threading.current_thread() is threading.main_thread()
    terminate, excepthook = signal.getsignal(signal.SIGTERM), sys.excepthook
    with ExitStack() as lasting:
        try:
            yield lasting
        finally:
            if "ray" in sys.modules:
                with _environment({}):
                    sys.modules["ray"].shutdown()
                _reread_settings()
            sys.excepthook = excepthook
            if on_main_thread and terminate is not None:
                signal.signal(signal.SIGTERM, terminate)


@contextmanager
def _notices_on_stderr() -> Iterator[None]:
    """Ray prints its notices of dead workers and nodes among a program's results, and has no setting for that.

    Only the thread that listens for them looks this function up, so the logs of a user's own tasks stay where they go.
    """
    from unittest.mock import patch

    def show(notice: dict[str, Any], **_: Any) -> None:
        print("Ray:", *notice["lines"], file=sys.stderr)

    with patch("ray._private.worker.print_to_stdstream", show, create=True):
        yield


@contextmanager
def _environment(changes: Mapping[str, str]) -> Iterator[None]:
    """Applies the changes, and afterwards undoes them and any that Ray made."""
    before = dict(os.environ)
    os.environ.update(changes)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


def _reread_settings() -> bool:
    """Ray reads these from the environment once, at import, which may have been under other values.

    It has no public way to read them again, so with another version of Ray this may fail.
    """
    try:
        from ray._private import ray_constants
        from ray._raylet import AuthenticationTokenLoader, Config  # type: ignore[attr-defined]

        read = ray_constants.env_bool
        ray_constants.ENABLE_RAY_CLUSTER = read("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", sys.platform == "linux")
        ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = read("RAY_ENABLE_UV_RUN_RUNTIME_ENV", True)
        Config.initialize("")
        AuthenticationTokenLoader.instance().reset_cache()
    except (ImportError, AttributeError, TypeError):
        return False
    return True
