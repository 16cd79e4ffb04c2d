"""A run folder on disk: a manifest, and the files that it names.

Files are named after their content and never changed. A commit writes the new ones and then replaces the
manifest, so a reader sees the old run or the new one, whatever happens in between.
"""

import hashlib
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock

from raysamplers.errors import InputError, RunError

FORMAT = 2
MANIFEST = "manifest.json"
_LOCK = ".lock"
_PARTIAL = ".partial"
_OURS = re.compile(r"[a-z0-9_-]+-[0-9a-f]{12}\.(parquet|arrow)")


class Folder:
    """Reads a run folder, and writes it while the lock is held."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.manifest: dict[str, Any] = {"format": FORMAT, "files": {}}

    def read(self, role: str) -> bytes:
        """The content of the file with this role, checked against the manifest."""
        entry = self.manifest["files"][role]
        file = self.path / Path(entry["name"]).name
        try:
            content = file.read_bytes()
        except OSError as error:
            raise InputError(
                f"Cannot read {file} ({error.strerror}). Restore it from a copy, or fit again."
            ) from None
        if hashlib.sha256(content).hexdigest() != entry["sha256"]:
            problem = (
                "is truncated" if len(content) < entry["bytes"] else "has changed since the run wrote it"
            )
            raise InputError(f"{file} {problem}. Restore it from a copy, or fit again in a new folder.")
        return content

    def commit(self, facts: dict[str, Any], files: dict[str, bytes], keep: list[str]) -> None:
        """Sets `facts` in the manifest, and `files` by name (`role.suffix`). Roles in `keep` stay as they are."""
        entries = {role: entry for role, entry in self.manifest["files"].items() if role in keep}
        before = set(os.listdir(self.path))
        try:
            for name, content in files.items():
                role, suffix = name.split(".")
                digest = hashlib.sha256(content).hexdigest()
                entries[role] = {
                    "name": f"{role}-{digest[:12]}.{suffix}",
                    "bytes": len(content),
                    "sha256": digest,
                }
                self._write(entries[role]["name"], content)
            manifest = {**self.manifest, **facts, "format": FORMAT, "files": entries}
            self._write(MANIFEST, json.dumps(manifest, indent=1).encode() + b"\n")
        except OSError as error:
            self._sweep(before)
            safe = (
                " Its last checkpoint is intact; `raysamplers resume` continues from it."
                if MANIFEST in before
                else ""
            )
            raise RunError(
                f"Cannot write to {self.path} ({error.strerror}). Make room or fix the disk.{safe}"
            ) from None
        self.manifest = manifest
        self._sync()
        self._sweep({entry["name"] for entry in entries.values()})

    def _write(self, name: str, content: bytes) -> None:
        with open(self.path / _PARTIAL, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(self.path / _PARTIAL, self.path / name)

    def _sync(self) -> None:
        """Makes the new manifest durable before the old files go. Not every system can open a folder."""
        with suppress(OSError):
            descriptor = os.open(self.path, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)

    def _sweep(self, wanted: set[str]) -> None:
        """Removes files of this format that nothing refers to. Other files are the user's."""
        for file in self.path.iterdir():
            if file.name == _PARTIAL or (file.name not in wanted and _OURS.fullmatch(file.name)):
                with suppress(OSError):
                    file.unlink()


def open_folder(path: str | Path) -> Folder:
    """An existing run, for reading."""
    folder = Folder(Path(path))
    file = folder.path / MANIFEST
    try:
        folder.manifest = json.loads(file.read_bytes())
        version = int(folder.manifest["format"])
    except OSError as error:
        raise InputError(
            f"{path} is not a run folder: cannot read {MANIFEST} ({error.strerror}). "
            "Give a folder written by out= (--out) or fit.save."
        ) from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{file} is truncated or is not a run's manifest. Restore it from a copy.") from None
    if version > FORMAT:
        raise InputError(
            f"{path} has format {version}, and this version reads up to {FORMAT}. Upgrade raysamplers."
        )
    return folder


@contextmanager
def claim(path: str | Path, *, overwrite: bool) -> Iterator[Folder]:
    """A folder for a new run. A run already there is refused, or stays whole until the first commit."""
    path = Path(path)
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {path} ({error.strerror}). Choose another.") from None
    with _locked(path):
        if (path / MANIFEST).exists():
            if not overwrite:
                raise InputError(
                    f"{path} already holds a run. Choose another folder, continue it with `raysamplers resume`, "
                    "or pass overwrite=True (--overwrite)."
                )
            open_folder(path)  # never replace some other program's manifest.json
        yield Folder(path)


@contextmanager
def reopen(path: str | Path) -> Iterator[Folder]:
    """An existing run, for writing."""
    open_folder(path)
    with _locked(Path(path)):
        yield open_folder(path)


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    lock = filelock.FileLock(path / _LOCK, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"Another process is writing to {path}. Wait for it, or use another folder."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot write to {path} ({error.strerror}). Choose another folder.") from None
    try:
        yield
    finally:
        lock.release()
