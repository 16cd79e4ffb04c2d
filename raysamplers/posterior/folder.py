"""A run folder on disk: a manifest, and the files that it names.

Files are named after their content and never changed. A commit writes the new ones and then replaces the
manifest, so a reader sees the old run or the new one, whatever happens in between.

Any other file is the user's, whatever its name. So a commit first lists in a journal, with their sums, the files that
it will add or drop, and nothing is ever removed but by a journal, whether at once or after a crash.
"""

import hashlib
import json
import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

import filelock

from raysamplers.errors import InputError, RunError

FORMAT = 3
MANIFEST, LOCK = "manifest.json", ".raysamplers.lock"
_JOURNALS = ".raysamplers-*.journal"
_DRAWS = re.compile(r"(?:draws|checkpoint|rankings)-([0-9a-f]{12})(?:-\d+)?\.arrow")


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
        before, added = _named_files(self.path), {}
        entries = {role: entry for role, entry in self.manifest["files"].items() if role in keep}
        for name, content in files.items():
            (role, suffix), digest = name.split("."), hashlib.sha256(content).hexdigest()
            for again in count():
                name = f"{role}-{digest[:12]}{f'-{again}' * bool(again)}.{suffix}"
                if not os.path.lexists(self.path / name):
                    added[name] = content
                if name in added or before.get(name) == digest == _digest(self.path / name):
                    break
            entries[role] = {"name": name, "bytes": len(content), "sha256": digest}
        manifest = {**self.manifest, **facts, "format": FORMAT, "files": entries}
        try:
            journal = _open_journal(self.path, before | _sums(entries))
            for name, content in (
                added | {MANIFEST: json.dumps(manifest, indent=1).encode() + b"\n"}
            ).items():
                _write(journal.with_suffix(".partial"), content)
                os.replace(journal.with_suffix(".partial"), self.path / name)
            self.manifest = manifest
            _sync(self.path)
        except OSError as error:
            safe = " Its last checkpoint is intact; `raysamplers resume` continues from it." * bool(before)
            raise RunError(
                f"Cannot write to {self.path} ({error.strerror}). Make room or fix the disk.{safe}"
            ) from None
        finally:
            _close_journals(self.path)

    def remove(self) -> None:
        """Removes the run, and the folder too if it holds nothing else."""
        with suppress(OSError):
            _open_journal(self.path, _named_files(self.path))
            (self.path / MANIFEST).unlink(missing_ok=True)
            _close_journals(self.path)
            (self.path / LOCK).unlink(missing_ok=True)
            self.path.rmdir()


def open_folder(path: str | Path) -> Folder:
    """An existing run, for reading."""
    folder = Folder(Path(path))
    file = folder.path / MANIFEST
    try:
        folder.manifest = json.loads(file.read_bytes())
        version = int(folder.manifest["format"])
        if version <= FORMAT and not {"rankings", "items"} <= folder.manifest["files"].keys():
            raise KeyError
    except OSError as error:
        raise InputError(
            f"{path} is not a run folder: cannot read {MANIFEST} ({error.strerror}). "
            "Give a folder written by out= (--out) or fit.save."
        ) from None
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError):
        raise InputError(
            f"{file} is truncated or is not a run's manifest. Restore it from a copy, or choose another folder."
        ) from None
    if version > FORMAT:
        raise InputError(
            f"{path} has format {version}, and this version reads up to {FORMAT}. Upgrade raysamplers."
        )
    return folder


def holds_run(path: str | Path) -> bool:
    """Whether there is a manifest."""
    return os.path.lexists(Path(path, MANIFEST))


def unused_path(parent: Path, prefix: str) -> Path:
    """A place for a new folder."""
    return parent / f"{prefix}-{secrets.token_hex(4)}"


@contextmanager
def claim(path: str | Path, *, overwrite: bool) -> Iterator[Folder]:
    """A folder for a new run. A run already there is refused, or stays whole until the first commit."""
    path = Path(path)
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {path} ({error.strerror}). Choose another.") from None
    with _locked(path):
        if holds_run(path):
            open_folder(path)  # never replace some other program's manifest.json
            if not overwrite:
                raise InputError(
                    f"{path} already holds a run. Choose another folder, continue it with `raysamplers resume`, "
                    "or pass overwrite=True (--overwrite)."
                )
        else:
            _close_journals(path)
            _refuse_lost_run(path)
        yield Folder(path)


@contextmanager
def reopen(path: str | Path) -> Iterator[Folder]:
    """An existing run, for writing."""
    open_folder(path)
    with _locked(Path(path)):
        yield open_folder(path)


def _refuse_lost_run(path: Path) -> None:
    for name in sorted(os.listdir(path)):
        if (named := _DRAWS.fullmatch(name)) and _digest(path / name).startswith(named[1]):
            raise InputError(
                f"{path} holds files of a run, such as {name}, but not its {MANIFEST}. Restore that from a copy, "
                "or choose another folder."
            )


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    lock = filelock.FileLock(path / LOCK, timeout=0)
    try:
        if os.path.lexists(path / LOCK) and (path / LOCK).lstat().st_size:  # taking a lock may empty its file
            raise InputError(
                f"A run needs the name {path / LOCK}. Rename that file, or choose another folder."
            )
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


def _sums(entries: dict[str, Any]) -> dict[str, str]:
    return {entry["name"]: entry["sha256"] for entry in entries.values()}


def _named_files(path: Path) -> dict[str, str]:
    """The sums of the files that the manifest on disk names."""
    return _sums(open_folder(path).manifest["files"]) if holds_run(path) else {}


def _open_journal(path: Path, sums: dict[str, str]) -> Path:
    """Records files that are to go if the manifest does not name them. A journal is known by holding its own name."""
    journal = path / _JOURNALS.replace("*", secrets.token_hex(8))
    _write(journal, json.dumps({journal.name: sums}).encode())
    return journal


def _close_journals(path: Path) -> None:
    """Removes what journals list and the manifest does not. A file that somebody has changed since is theirs."""
    for journal in path.glob(_JOURNALS):
        with suppress(OSError, ValueError, KeyError, TypeError):
            sums, wanted = json.loads(journal.read_bytes())[journal.name], _named_files(path)
            for name in sums.keys() - wanted.keys():
                if _digest(file := path / Path(name).name) == sums[name]:
                    file.unlink()
            journal.with_suffix(".partial").unlink(missing_ok=True)
            journal.unlink()


def _digest(file: Path) -> str:
    if not file.is_file():
        return ""
    with open(file, "rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()


def _write(file: Path, content: bytes) -> None:
    with open(file, "xb") as opened:
        try:
            opened.write(content)
            opened.flush()
            os.fsync(opened.fileno())
        except OSError:
            with suppress(OSError):
                opened.close()
            file.unlink()
            raise


def _sync(path: Path) -> None:
    """Makes the new manifest durable before the old files go. Not every system can open a folder."""
    with suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
