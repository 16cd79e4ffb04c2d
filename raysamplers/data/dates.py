"""Dates as people write them, and seasons or rounds as numbers."""

import numpy as np
import polars as pl

from raysamplers.errors import InputError

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_CLOCK = r"[t, ]+([0-9]{1,2}):([0-9]{2})(?::([0-9]{2})(?:[.,][0-9]+)?)? ?([ap]m)?.*$"
_WEEKDAY = r"\(?\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b\)?"
_EPOCH_SECONDS = 1e8  # larger numbers count seconds, or finer units, since 1970


class BadDate(InputError):
    """The text with the number `at` is no date, or may be either of two."""

    def __init__(self, at: int, problem: str, *, is_ambiguous: bool = False) -> None:
        super().__init__(problem)
        self.at, self.is_ambiguous = at, is_ambiguous


def times(texts: pl.Series) -> tuple[np.ndarray, bool]:
    """Each text's time, NaN for a blank, and whether those are days since 1970 and not plain numbers."""
    text = texts.fill_null("").str.strip_chars().str.to_lowercase()
    blank, numbers = (text == "").to_numpy(), text.cast(pl.Float64, strict=False).to_numpy()
    compact = text.str.contains(r"^(18|19|20)[0-9]{2}(0[1-9]|1[0-2])[0-3][0-9]$").to_numpy()
    if (np.isfinite(numbers) | blank).all() and not (compact | blank).all():
        if (numbers < _EPOCH_SECONDS).any():
            return numbers, False
        return numbers / 1000.0 ** int(np.log10(np.nanmax(numbers) / 1e11) // 3 + 1) / 86400, True
    if (seasons := text.str.extract(r"^([0-9]{4})[-/\u2013]([0-9]{2}|[0-9]{4})$")).is_not_null().sum() == (
        ~blank
    ).sum():
        ends = text.str.slice(-2).cast(pl.Float64, strict=False).to_numpy()
        years = seasons.cast(pl.Float64).to_numpy()
        if (((years + 1) % 100 == ends) | blank).all():
            return years, False
        text = text + "-01"  # months
    first, second = (_days(text, order) for order in ((0, 1), (1, 0)))
    fits = [bool((np.isfinite(own) | blank).all()) for own in (first, second)]
    if not any(fits):
        at = int((np.isnan(min(first, second, key=lambda own: np.isnan(own).sum())) & ~blank).argmax())
        raise BadDate(at, "this is no date, season or round. Write it as the others are, or as 2024-03-31.")
    if all(fits) and (differ := np.abs(first - second) > 0).any():
        raise BadDate(
            int(differ.argmax()),
            "the day may come first, or the month, and no date in the column settles it. Write dates as 2024-03-31.",
            is_ambiguous=True,
        )
    return (first if fits[0] else second), True


def _days(text: pl.Series, order: tuple[int, int]) -> np.ndarray:
    """`order` has the places of the day and the month in a date such as 01/02/2024."""
    raw = pl.col("text")
    bare = (
        raw.str.replace(_CLOCK, "")
        .str.replace(_WEEKDAY, "")
        .str.replace(r"^([0-9]{4})([0-9]{2})([0-9]{2})$", "$1-$2-$3")
    )
    named = bare.str.extract(f"({'|'.join(_MONTHS)})").replace_strict(
        _MONTHS, range(1, 13), default=None, return_dtype=pl.Int32
    )
    digits = bare.str.extract_all("[0-9]+")
    part = [digits.list.get(at, null_on_oob=True).cast(pl.Int32, strict=False) for at in range(3)]
    year_first, has_name = part[0] > 31, named.is_not_null()
    year = pl.when(year_first).then(part[0]).when(has_name).then(part[1]).otherwise(part[2])
    year = pl.when(year < 100).then(year + 1900 + 100 * (year < 50)).otherwise(year)
    month = pl.when(has_name).then(named).when(year_first).then(part[1]).otherwise(part[order[1]])
    beside_name = pl.when(year_first).then(part[1]).otherwise(part[0])
    day = pl.when(has_name).then(beside_name).when(year_first).then(part[2]).otherwise(part[order[0]])
    date = pl.format("{}-{}-{}", year, month, day).str.to_date("%Y-%m-%d", strict=False).cast(pl.Float64)
    hour, minute, second = (raw.str.extract(_CLOCK, at).cast(pl.Float64).fill_null(0) for at in (1, 2, 3))
    half = raw.str.extract(_CLOCK, 4)
    hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "pm"))
    return (
        text.to_frame("text").select(date + (hour + (minute + second / 60) / 60) / 24).to_series().to_numpy()
    )
