"""Finds the file behind a path, and unpacks it within the limits."""

import bz2
import gzip
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import IO, Any

import polars as pl
import pyarrow as pa

from raysamplers.data import limits
from raysamplers.errors import InputError
from raysamplers.options import suggestion
from raysamplers.text import listed, printable

CHUNK = 1 << 22
_PACKED: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda path: pa.input_stream(str(path), compression="zstd"),
}
_DAMAGED = (
    *(OSError, EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError),
    *(pl.exceptions.PolarsError, pl.exceptions.PanicException, pa.ArrowException),
)


@dataclass(frozen=True)
class Source:
    """A file on disk. `name` is what messages call it, and `scratch` is a folder for converted copies."""

    path: Path
    name: str
    scratch: Path

    def start(self, size: int = 16) -> bytes:
        """The file's first bytes."""
        with self.path.open("rb") as stream:
            return stream.read(size)

    def end(self, size: int) -> bytes:
        """The file's last bytes."""
        with self.path.open("rb") as stream:
            stream.seek(max(self.path.stat().st_size - size, 0))
            return stream.read()

    def chunks(self) -> Iterator[bytes]:
        """The file's bytes, a few megabytes at a time."""
        with self.path.open("rb") as stream:
            yield from iter(lambda: stream.read(CHUNK), b"")

    def fresh(self) -> "Source":
        """A new, empty file under the same name."""
        with tempfile.NamedTemporaryFile(dir=self.scratch, delete=False) as file:
            return replace(self, path=Path(file.name))

    def members(self) -> list[str]:
        """The files in a zip archive, apart from hidden ones. Other files have none."""
        if self.path.is_dir() or self.start(4) != b"PK\x03\x04":
            return []
        with self.archive() as archive:
            names = [name for name in archive.namelist() if not name.endswith("/")]
        return [name for name in names if not PurePosixPath(name).name.startswith(".")]

    @contextmanager
    def archive(self) -> Iterator[zipfile.ZipFile]:
        """The file as a zip archive."""
        try:
            with zipfile.ZipFile(self.path) as archive:
                yield archive
        except InputError:
            raise
        except (RuntimeError, ValueError) as error:
            raise unreadable(self.name, error) from None

    def member(self, name: str) -> "Source":
        """One file of a zip archive, unpacked."""
        with self.archive() as archive, archive.open(name) as stream:
            check_unpacked(self, archive.getinfo(name).file_size)
            return replace(_copied(self, stream), name=f"{self.name}/{printable(name)}")


@contextmanager
def opened(path: str | PathLike[str]) -> Iterator[Source]:
    """The file or folder at `path`, uncompressed. Inside the block, a damaged file raises `InputError`."""
    if not isinstance(path, str | PathLike):
        raise InputError(
            f"Expected the path of a file, several, or a Polars or pandas frame, not {type(path).__name__}. For "
            "other data in memory, use Rankings.from_ranks, from_orders, from_pairs or from_ratings."
        )
    place, name = Path(path), printable(str(path))
    try:
        if str(path).startswith("~") and not place.exists():
            place = Path.home() / str(path)[2:]
        if not place.exists():
            beside = [file.name for file in place.parent.iterdir()] if place.parent.is_dir() else []
            raise InputError(f"{name}: there is no such file.{suggestion(place.name, beside[:2000])}")
        with tempfile.TemporaryDirectory(prefix="raysamplers-", ignore_cleanup_errors=True) as scratch:
            source = Source(place.absolute(), name, Path(scratch))
            yield source if place.is_dir() else _unpacked(source)
    except _DAMAGED as error:
        raise unreadable(name, error) from None


def unreadable(name: str, error: BaseException) -> InputError:
    """The error for a file that a parser or the system gave up on."""
    if isinstance(error, OSError) and error.strerror:
        return InputError(f"{name} cannot be read: {error.strerror}.")
    cause = printable(str(error).strip().partition("\n")[0][:200])
    return InputError(f"{name} is damaged or incomplete ({cause}). Save or download it again.")


def only_file(source: Source) -> Source:
    """The source itself, or the one file of a zip archive. A workbook counts as a file."""
    if source.path.is_dir():
        raise InputError(f"{source.name} is a folder, and holds no MovieLens ratings. Name a file in it.")
    members = source.members()
    if not members or is_workbook(members):
        return source
    members = [name for name in members if not re.search(r"(?i)(^|/)(readme|licen[cs]e)", name)]
    if len(members) != 1:
        raise InputError(f"{source.name} holds the files {listed(members)}. Unpack it and name one of them.")
    return _unpacked(source.member(members[0]))


def is_workbook(members: list[str]) -> bool:
    """Whether these are the parts of an xlsx file."""
    return "xl/workbook.xml" in members


def check_unpacked(source: Source, size: int) -> None:
    """Refuses a file that unpacks to too many bytes."""
    if size > limits.MAX_UNPACKED_BYTES:
        raise InputError(
            f"{source.name} unpacks to more than the limit of {limits.MAX_UNPACKED_BYTES / 1e9:g} GB. "
            "If it is sound, unpack it yourself and read the result."
        )
    if size > limits.PACKING_CHECKED_FROM and 0 < source.path.stat().st_size * limits.MAX_PACKING < size:
        raise InputError(
            f"{source.name} unpacks to more than the limit of {limits.MAX_PACKING} times its size. "
            "If it is sound, unpack it yourself and read the result."
        )


def _unpacked(source: Source) -> Source:
    if not source.path.is_file():  # a pipe can be read only once
        with source.path.open("rb") as stream:
            source = _copied(source, stream)
    for _ in range(3):
        opener = next((how for magic, how in _PACKED.items() if re.match(magic, source.start())), None)
        if opener is None:
            return source
        with opener(source.path) as stream:
            source = _copied(source, stream)
    raise InputError(f"{source.name} is compressed several times over. Unpack it yourself.")


def _copied(source: Source, stream: IO[bytes]) -> Source:
    copy = source.fresh()
    with copy.path.open("wb") as out:
        while chunk := stream.read(CHUNK):
            check_unpacked(source, out.tell() + len(chunk))
            out.write(chunk)
    return copy
