"""Turns a text file of any encoding into UTF-8 with Unix or Windows line ends."""

import codecs
import re
from dataclasses import dataclass

from raysamplers.data import limits
from raysamplers.data.files.source import CHUNK, Source
from raysamplers.data.request import hint
from raysamplers.errors import InputError

# Unicode, and the code pages that Windows uses.
_ENCODINGS = [
    *("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"),
    *(f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949)),
    *("gb18030", "big5"),
]
_BEYOND_ASCII = re.compile(rb"[\x00\x80-\xff]")


@dataclass(frozen=True)
class Text:
    """A UTF-8 file, the encoding that it came in, and what one pass over it found."""

    source: Source
    encoding: str
    lines: int
    has_quotes: bool
    notes: tuple[str, ...] = ()

    def start(self, size: int = CHUNK) -> str:
        """The first characters."""
        return self.source.start(size).decode(errors="ignore")


def decoded(source: Source, encoding: str | None) -> Text:
    """The file as text, in the given encoding or else in the one that chardet finds."""
    notes, sample = [], b"" if encoding else _sample(source)
    if sample:
        import chardet

        found = chardet.detect(sample, include_encodings=_ENCODINGS, no_match_encoding="cp1252")["encoding"]
        if found is None:
            raise _not_text(source)
        encoding = codecs.lookup(found).name
        if not encoding.startswith("utf"):
            word = re.findall(r"\w*[^\0-\x7f]\w*", sample[:5000].decode(encoding, "replace"))[:1]
            notes.append(
                f"The file is not UTF-8 and is read as {encoding}, which gives {''.join(word)[:40]!r}. If that looks "
                f"wrong, pass {hint('encoding')}."
            )
    elif encoding is None and (text := _measured(source, "utf-8", notes)) is not None:
        return text
    encoding = encoding or "utf-8"
    text = _measured(_converted(source, encoding), encoding.removesuffix("-sig"), notes)
    assert text is not None
    return text


def _sample(source: Source) -> bytes:
    """The file from the first line that is not plain ASCII, if it has one."""
    for chunk in source.chunks():
        if (not chunk.isascii() or b"\0" in chunk) and (found := _BEYOND_ASCII.search(chunk)):
            return chunk[chunk.rfind(b"\n", 0, found.start()) + 1 :]
    return b""


def _converted(source: Source, encoding: str) -> Source:
    copy, decoder = source.fresh(), codecs.getincrementaldecoder(encoding)()
    lines, held = 1, ""
    with copy.path.open("w", encoding="utf-8", newline="") as out, source.path.open("rb") as stream:
        while True:
            chunk = stream.read(CHUNK)
            try:
                text = held + decoder.decode(chunk, final=not chunk)
                held = "\r" if chunk and text.endswith("\r") else ""
                text = text.removesuffix(held).replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")
                out.write(text)
            except UnicodeError as error:
                before = chunk[: getattr(error, "start", 0)].count(b"\n")
                raise InputError(
                    f"{source.name}, line {lines + before:,} is not valid {encoding.removesuffix('-sig')}. "
                    f"Save the file as UTF-8, or pass its {hint('encoding')}."
                ) from None
            lines += text.count("\n")
            if not chunk:
                return copy


def _measured(source: Source, encoding: str, notes: list[str]) -> Text | None:
    """Counts lines and checks their length. None means that lines end in a bare carriage return."""
    lines, length, has_quotes, held = 1, 0, False, b""
    for chunk in source.chunks():
        if b"\0" in chunk:
            line = lines + chunk.partition(b"\0")[0].count(b"\n")
            raise _not_text(source, f" (line {line:,} holds a NUL character)")
        if held or b"\r" in chunk:
            ends, held = held + chunk, b"\r" if chunk.endswith(b"\r") else b""
            if ends.count(b"\r") - len(held) > ends.count(b"\r\n"):
                return None
        first = chunk.find(b"\n")
        if length + (len(chunk) if first < 0 else first) > limits.MAX_LINE_BYTES:
            if source.start(64).lstrip().startswith(b"["):  # a JSON array may well be one line
                return Text(source, encoding, lines, True, tuple(notes))
            raise InputError(
                f"{source.name}, line {lines:,} is longer than the limit of "
                f"{limits.MAX_LINE_BYTES / 1e6:g} MB. Check that the file is a table with one row to a line."
            )
        length = length + len(chunk) if first < 0 else len(chunk) - chunk.rfind(b"\n") - 1
        lines += chunk.count(b"\n")
        has_quotes = has_quotes or b'"' in chunk
    return Text(source, encoding, lines, has_quotes, tuple(notes))


def _not_text(source: Source, sign: str = "") -> InputError:
    return InputError(
        f"{source.name} is not text{sign}, nor a format that can be read. Save it as CSV, xlsx, "
        f"Parquet, Arrow or JSON Lines; if it is text, pass its {hint('encoding')}."
    )
