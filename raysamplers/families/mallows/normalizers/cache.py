"""A disk cache for normalisers. It only saves time: whatever cannot be read is computed again."""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from raysamplers._version import __version__
from raysamplers.machine import cache_folders, scratch_file


def cached(key: list[Any], compute: Callable[[], Any]) -> Any:
    """The JSON value stored under `key`, or else `compute()`, which is then stored."""
    searched, writable = cache_folders("normalizers")
    name = f"{hashlib.sha256(json.dumps([__version__, key]).encode()).hexdigest()[:32]}.json"
    for folder in searched:
        with suppress(OSError, ValueError):
            return json.loads((folder / name).read_bytes())
    value = compute()
    if writable:
        with suppress(OSError), scratch_file(writable) as partial:
            partial.write_text(json.dumps(value))
            partial.replace(writable / name)
    return value
