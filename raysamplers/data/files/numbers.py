"""Numbers as people write them: `2`, `2.0`, `2,5`, `1,200`, and ranks such as `2nd`."""

import numpy as np
import polars as pl

from raysamplers.data import words
from raysamplers.data.files.cells import Cells
from raysamplers.data.request import hint
from raysamplers.errors import InputError

_ORDINAL = (
    rf"^(?:{words.PLACE}\s*)?[#=]?\s*([0-9]+)(?:st|nd|rd|th|\.|=)?(?:\s*{words.PLACE})?"
    r"(?:\s*\(\D*\)|\s+[-=:]\s+\D*)?$"
)
_MAY_BE_NUMBER = rf"(?i)[0-9\uff10-\uff19]|^(?:{'|'.join(words.ORDINALS)})"


def is_blank(cells: Cells) -> np.ndarray:
    """A mask of the texts that stand for no number."""
    return cells.among([*words.BLANKS, "", "none"])


def guess_numbers(cells: Cells, *, ordinals: bool = True) -> np.ndarray:
    """Each text's value, or NaN. Enough to tell what a column holds; nothing is refused."""
    point, comma = _readings(cells.texts, ordinals)
    return np.where(np.isnan(point), comma, point)


def numbers(cells: Cells, what: str, *, ordinals: bool = False, whole: bool = False) -> np.ndarray:
    """Each text's value, NaN for a blank. Any other cell is refused for not being `what`."""
    used = cells.used() & ~is_blank(cells)
    point, comma = np.full((2, len(used)), np.nan)
    point[used], comma[used] = _readings(cells.texts.filter(used), ordinals)
    decimal = cells.request.decimal
    values = {".": point, ",": comma, None: np.where(np.isnan(point), comma, point)}[decimal]
    bad = used & np.isnan(values)
    if bad.any():
        cells.refuse(
            bad[cells.codes],
            f"this is not {what}. Correct it, or if it stands for a blank, pass it as {hint('blank')}.",
        )
    unclear = np.abs(point - comma) > 0
    if decimal is None and unclear.any():
        has_point, has_comma = (
            (np.isnan(a) & ~np.isnan(b)).any() for a, b in ((comma, point), (point, comma))
        )
        if whole and not (has_point or has_comma):  # 1,200 can only be twelve hundred
            has_point, has_comma = (
                (a[unclear] % 1 == 0).all() and (b[unclear] % 1 > 0).any()
                for a, b in ((point, comma), (comma, point))
            )
            has_comma = has_comma and cells.separator == ";"
        if has_point != has_comma:
            return np.where(unclear, point if has_point else comma, values)
        if has_comma or cells.separator == ";" or cells.texts.filter(unclear).str.contains(",").any():
            row, column = np.argwhere(unclear[cells.codes])[0]
            raise InputError(
                f"{cells.place(row, column)}: the mark may separate decimals or thousands. "
                f"Pass {hint('decimal', '.')} or {hint('decimal', ',')}."
            )
    return values


def _readings(texts: pl.Series, ordinals: bool) -> tuple[np.ndarray, np.ndarray]:
    """The values with a decimal point and with a decimal comma; NaN where a text is not such a number."""
    plain = texts.str.contains(r"^-?[0-9]{1,15}(\.[0-9]{1,2}|\.[0-9]{4,})?$").to_numpy()
    point = np.where(plain, texts.cast(pl.Float64, strict=False).to_numpy(), np.nan)
    comma = np.where(texts.str.contains(".", literal=True).to_numpy(), np.nan, point)
    other = ~plain & texts.str.contains(_MAY_BE_NUMBER).to_numpy()
    if other.any():
        point[other], comma[other] = _rare_readings(texts.filter(other), ordinals)
    return point, comma


def _rare_readings(texts: pl.Series, ordinals: bool) -> tuple[np.ndarray, np.ndarray]:
    text = (
        pl.col("text")
        .str.normalize("NFKC")
        .str.replace("\u2212", "-")
        .str.replace(" ?%$", "")
        .str.to_lowercase()
    )
    frame = texts.to_frame("text").select(text)
    text = pl.col("text")
    named = text.str.replace(rf"\s*{words.PLACE}$", "").replace_strict(
        {word: at + 1.0 for at, word in enumerate(words.ORDINALS)}, default=None, return_dtype=pl.Float64
    )
    ordinal = pl.coalesce(text.str.extract(_ORDINAL).cast(pl.Float64, strict=False), named)

    def reading(decimal: str, thousands: str) -> pl.Expr:
        marks = f"[{thousands} '\u2019]"
        grouped = text.str.contains(rf"^[-+]?[1-9][0-9]{{0,2}}(?:{marks}[0-9]{{3}})+(?:[{decimal}][0-9]*)?$")
        plain = (
            pl.when(grouped).then(text.str.replace_all(marks, "")).when(~text.str.contains(marks)).then(text)
        )
        value = plain.str.replace(decimal, ".", literal=True).cast(pl.Float64, strict=False)
        value = pl.coalesce(value, ordinal) if ordinals else value
        return pl.when(value.is_finite()).then(value).alias(decimal)

    both = frame.select(reading(".", ","), reading(",", "."))
    return both["."].to_numpy(), both[","].to_numpy()
