"""Turns a text file of any encoding into UTF-8 with Unix or Windows line ends."""

import codecs
import re
from dataclasses import dataclass

from raysamplers.data import limits
from raysamplers.data.files.source import CHUNK, Source
from raysamplers.data.request import hint
from raysamplers.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "big5", "cp949"]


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
    """The file as text. Its encoding is the given one, the one that it marks, UTF-8, or a noted guess."""
    start, notes = source.start(4096), []
    encoding = encoding or _marked(start)
    if encoding is None:
        encoding = "utf-8" if _is_utf8(source) else _guessed(source)
        if encoding != "utf-8":
            notes.append(
                f"The file is not UTF-8 and is read as {encoding}. If labels look wrong, pass "
                f"{hint('encoding')}."
            )
        elif (text := _measured(source, encoding, notes)) is not None:
            return text
    text = _measured(_converted(source, encoding), encoding.removesuffix("-sig"), notes)
    assert text is not None
    return text


def _marked(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_utf8(source: Source) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for chunk in source.chunks():
            decoder.decode(chunk)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _guessed(source: Source) -> str:
    """The code page of a file that is not UTF-8, judged by its lines with accents."""
    lines: list[bytes] = []
    for chunk in source.chunks():
        if b"\0" in chunk:
            raise _not_text(source)
        if not chunk.isascii():
            lines += [line[:2000] for line in chunk.splitlines() if not line.isascii()]
        if len(lines) > 200:
            break
    sample = b"\n".join(lines[:200])
    lenient = sample.decode(errors="replace")
    if len(re.findall("[^\x00-\x7f\ufffd]", lenient)) > lenient.count("\ufffd"):
        return "utf-8-sig"  # with stray bytes, which conversion will point out
    # Western text has its accents one or two at a time. Statistics mistake short samples of it.
    accents = re.findall(rb"[\x80-\xff]+", sample)
    western = sum(len(run) for run in accents if len(run) < 3) > 0.7 * sum(map(len, accents))
    if not western:
        from charset_normalizer import from_bytes

        if best := from_bytes(sample, cp_isolation=_CODE_PAGES).best():
            return best.encoding
    return "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", sample) else "cp1252"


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
