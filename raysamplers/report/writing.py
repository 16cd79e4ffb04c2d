"""Puts a report on disk, and replaces nothing that is the user's or the run's."""

import hashlib
import os
import secrets
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from raysamplers.errors import InputError, RunError
from raysamplers.posterior.folder import MANIFEST

# A report starts with these bytes and the digest of the rest, by which a later one knows that nobody has edited it.
_SIGNATURE = b"<!doctype html>\n<!-- raysamplers report "


def write(path: Path, render: Callable[[], str], *, overwrite: bool) -> None:
    """Writes the page that `render` gives. The file at `path` stays whole until the new one is complete."""
    target = Path(os.path.realpath(path))
    try:
        _check(path, target, overwrite)
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f".report-{secrets.token_hex(4)}.partial")
        partial.touch(exist_ok=False)
    except OSError as error:
        raise InputError(f"Cannot write to {path} ({error.strerror}). Choose another place.") from None
    try:
        page = render().encode(errors="backslashreplace")
        partial.write_bytes(_SIGNATURE + _seal(page) + b"\n" + page)
        _check(path, target, overwrite)  # the plots took a while
        if target.exists():
            shutil.copymode(target, partial)
        os.replace(partial, target)
    except OSError as error:
        raise RunError(
            f"Cannot write {path} ({error.strerror}). Make room, or choose another place."
        ) from None
    finally:
        with suppress(OSError):
            partial.unlink()


def _seal(page: bytes) -> bytes:
    return hashlib.sha256(page).hexdigest().encode() + b" -->"


def _check(path: Path, target: Path, overwrite: bool) -> None:
    """Judges `target`, the file that would be replaced. Messages call it `path`, as the user did."""
    if any(place.exists() and not place.is_file() for place in (path, target)):
        raise InputError(f"{path} is a folder or a device. Name a file, such as report.html.")
    if target.with_name(MANIFEST).exists() and target.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"{path} is in a run folder, where a report must not take the place of the run's files. "
            "Give it a name that ends in .html."
        )
    if overwrite or not target.exists():
        return
    remedy = "Choose another name, or pass overwrite=True (--overwrite)."
    with open(target, "rb") as file:
        if file.read(len(_SIGNATURE)) != _SIGNATURE:
            raise InputError(f"{path} exists and is not a report. {remedy}")
        seal, _, page = file.read().partition(b"\n")
    if seal != _seal(page):
        raise InputError(f"{path} is a report that was edited, or that an older version wrote. {remedy}")
