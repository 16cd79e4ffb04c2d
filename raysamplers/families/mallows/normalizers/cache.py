"""A disk cache for normalisers. It only saves time: whatever cannot be read is computed again."""

import hashlib
import json
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from raysamplers._version import __version__
from raysamplers.machine import cache_folder


def cached(key: list[Any], compute: Callable[[], Any]) -> Any:
    """The JSON value stored under `key`, or else `compute()`, which is then stored."""
    if (folder := cache_folder()) is None:
        return compute()
    folder /= "normalizers"
    file = folder / f"{hashlib.sha256(json.dumps([__version__, key]).encode()).hexdigest()[:32]}.json"
    with suppress(OSError, ValueError):
        return json.loads(file.read_bytes())
    value = compute()
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile("w", dir=folder, delete=False) as partial:
            json.dump(value, partial)
        os.replace(partial.name, file)
    return value
