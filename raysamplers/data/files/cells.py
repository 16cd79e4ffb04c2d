"""A block of cells that knows where in the file each came from."""

from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np
import polars as pl

from raysamplers.data.request import Request, hint
from raysamplers.errors import InputError
from raysamplers.text import counted

LIST_SEPARATOR = "\ue000"  # joins the elements of a cell that holds a list, as Parquet and JSON cells may
NOT_TEXT = "(not text)"  # stands for a cell that is nested more deeply, or binary


class BadRows(InputError):
    """Some rows are invalid. `fault` describes the first; `rows` numbers all that fail the same check."""

    def __init__(self, fault: str, rows: np.ndarray | None = None) -> None:
        super().__init__(f"{fault} To leave out what is invalid, pass {hint('skip_invalid', True)}.")
        self.fault, self.rows = fault, np.empty(0, np.int32) if rows is None else rows

    def without_remedy(self) -> InputError:
        """The same error, for where skipping would not help."""
        return InputError(self.fault)


@dataclass(frozen=True)
class Cells:
    """`codes` points into `texts`, in which each text stands once and the first is the blank.

    Work on text is thus done once per distinct text, however long the file. `rows` holds row numbers as a
    spreadsheet shows them, and `columns` indices into `names`. When `transposed`, the two trade places.
    """

    file: str
    names: list[str]
    request: Request
    texts: pl.Series
    codes: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    separator: str | None = None
    notes: tuple[str, ...] = ()
    transposed: bool = False

    def __len__(self) -> int:
        return len(self.rows)

    def select(self, columns: list[int]) -> "Cells":
        """The given columns."""
        index = {column: at for at, column in enumerate(self.columns.tolist())}
        chosen = [index[column] for column in columns]
        in_a_run = bool(chosen) and chosen == list(range(chosen[0], chosen[-1] + 1))
        codes = self.codes[:, chosen[0] : chosen[-1] + 1] if in_a_run else self.codes[:, chosen]
        return replace(self, codes=codes, columns=np.array(columns, np.int64))

    def column(self, column: int) -> np.ndarray:
        """The codes of one column."""
        return self.codes[:, np.flatnonzero(self.columns == column)[0]]

    def keep(self, rows: np.ndarray | slice, note: str | None = None) -> "Cells":
        """The rows that a mask or slice picks."""
        if isinstance(rows, np.ndarray) and rows.all():
            return self
        notes = (*self.notes, note) if note else self.notes
        return replace(self, codes=self.codes[rows], rows=self.rows[rows], notes=notes)

    def at_rows(self, numbers: np.ndarray) -> "Cells":
        """The rows with these numbers."""
        at = np.searchsorted(self.rows, numbers)
        return replace(self, codes=self.codes[at], rows=self.rows[at])

    def without(self, rows: np.ndarray, what: str) -> "Cells":
        """The rows that a mask leaves, with a note on the others: `what` names them, as in "empty row"."""
        if not rows.any():
            return self
        numbers = self.rows[rows]
        where = ", ".join(f"{row}" for row in numbers[:5]) + (", ..." if len(numbers) > 5 else "")
        return self.keep(~rows, f"{counted(len(numbers), what)} set aside (row {where}).")

    def blanked(self, cells: np.ndarray) -> "Cells":
        """The same, with blanks where a mask says."""
        return replace(self, codes=np.where(cells, 0, self.codes))

    def sample(self) -> "Cells":
        """Enough of the first rows to tell what the columns hold."""
        return self.keep(slice(max(min(2000, 500_000 // max(len(self.columns), 1)), 5)))

    def spread(self) -> "Cells":
        """A few hundred rows from all over the table, which may be sorted, and some for each sparse column."""
        size = max(min(400, 200_000 // max(len(self.columns), 1)), 5)
        if len(self) <= size:
            return self
        rows = np.random.default_rng(0).choice(len(self), size, replace=False)
        sparse = np.flatnonzero(np.count_nonzero(self.codes[rows], axis=0) < 3)[:size]
        more = [np.flatnonzero(self.codes[:, at])[:3] for at in sparse]
        rows = np.unique(np.concatenate([rows, *more]))
        return replace(self, codes=self.codes[rows], rows=self.rows[rows]).compact()

    def compact(self) -> "Cells":
        """The same cells without the texts that they do not use."""
        used, codes = np.unique(np.append(self.codes, 0), return_inverse=True)
        return replace(self, texts=self.texts.gather(used), codes=codes[:-1].reshape(self.codes.shape))

    def transpose(self) -> "Cells":
        """The same cells with a row for each column."""
        return replace(self, codes=self.codes.T, rows=self.columns, columns=self.rows, transposed=True)

    def used(self) -> np.ndarray:
        """A mask of the texts that occur in these cells, apart from the blank."""
        used = np.zeros(len(self.texts), bool)
        used[self.codes] = True
        used[0] = False
        return used

    def among(self, words: frozenset[str] | list[str]) -> np.ndarray:
        """A mask of the texts that are one of the lower-case `words`, whatever their case."""
        return self.texts.str.to_lowercase().is_in(list(words)).to_numpy().copy()

    def place(self, row: int, column: int) -> str:
        """File, row, column and value of a cell."""
        value = self.texts[int(self.codes[row, column])].replace(LIST_SEPARATOR, ", ")
        number, at = int(self.rows[row]), int(self.columns[column])
        number, at = (at, number) if self.transposed else (number, at)
        name = repr(self.names[at][:80]) if at < len(self.names) and self.names[at] else at + 1
        shown = f"value {value[:60] + '...' * (len(value) > 60)!r}" if value else "blank"
        return f"{self.file}, row {number}, column {name}, {shown}"

    def refuse(self, bad: np.ndarray, problem: str) -> NoReturn:
        """Raises for the cells that `bad` marks."""
        bad = bad.reshape(len(self), -1)
        rows = np.flatnonzero(bad.any(axis=1))
        line = "column" if self.transposed else "row"
        others = f" The same holds for {counted(len(rows) - 1, f'more {line}')}." if len(rows) > 1 else ""
        raise BadRows(
            f"{self.place(rows[0], int(bad[rows[0]].argmax()))}: {problem}{others}", self.rows[rows]
        )

    def check(self, bad: np.ndarray, problem: str) -> None:
        """Raises if `bad` marks any cell."""
        if bad.any():
            self.refuse(bad, problem)

    def check_flat(self, *, lists: bool = False) -> None:
        """Raises for cells that hold a structure in place of a label or, with `lists`, a list of labels."""
        nested = self.texts == NOT_TEXT
        if not lists:
            nested |= self.texts.str.contains(LIST_SEPARATOR, literal=True)
        if nested.any():
            self.check(
                nested.to_numpy()[self.codes],
                "the cell is nested. Give each ranker a record with one flat list of items, or a text "
                "such as 'A > B = C'.",
            )


def tidy(texts: pl.Series) -> pl.Series:
    """Texts without what nobody sees: outer and doubled spaces, and other spellings of the same letter."""
    visible = texts.fill_null("").str.replace_all("[\u200b\u2060\ufeff\x1a]", "")
    return visible.str.normalize("NFC").str.replace_all(r"\s+", " ").str.strip_chars()


def tidy_rows(rows: list[list[str]]) -> list[list[str]]:
    """`tidy` for a few rows of cells."""
    cells = iter(tidy(pl.Series([cell for row in rows for cell in row], dtype=pl.String)).to_list())
    return [[next(cells) for _ in row] for row in rows]
