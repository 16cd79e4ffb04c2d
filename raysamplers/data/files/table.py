"""A table whose header is known, and whose columns are read when a layout asks for them."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
import polars as pl

from raysamplers.data import limits, tables, words
from raysamplers.data.files.cells import BadRows, Cells, tidy
from raysamplers.data.files.header import Row, is_description
from raysamplers.data.request import Request, hint
from raysamplers.errors import InputError
from raysamplers.options import suggestion
from raysamplers.text import listed

ROLES = (
    *words.ROLES,
    *("item_a", "item_b", "outcome", "score_a", "score_b", "wins_a", "wins_b", "draws"),
    *("best", "worst", "weight", "time"),
)
_SYNONYMS = {"score": "rating", "task": "group"}
_SPELLINGS: tuple[Callable[[str], str], ...] = (str, str.casefold)
_SPREADS = r"(?i)^(sd|std|stdev|std\.? dev\.?|standard deviation|variance|min|max|n):?$"
_REMARK = r"(?i)^(#|```|(source|notes?|generated|exported|end of)\b.)"


@dataclass
class Table:
    """`scan` has a column for each name and may have more, which must be empty. `head` is its first rows.

    Some files say more of each column: `questions` is what it belongs to, and `aliases` its short name.
    """

    file: str
    request: Request
    scan: pl.LazyFrame
    height: int
    names: list[str]
    head: list[Row]
    named: bool = True
    first_row: int = 1
    format: str = "text"
    encoding: str | None = None
    separator: str | None = None
    notes: list[str] = field(default_factory=list)
    questions: list[str] = field(default_factory=list)
    aliases: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        limits.check_table(self.file, 0, len(self.names))
        self._head_rows = [at for at, row in enumerate(self.head) if any(row)]
        self.head = [(row + [""] * len(self.names))[: len(self.names)] for row in self.head if any(row)]
        ignored = {at for name in self._named_in("ignore") for at in self._span(name)}
        self.answer_names = self._split(self.request.answer_covariates)
        self.ranker_names = self._named_in("ranker_covariates")
        ignored |= set(map(self.find, self.ranker_names))
        ignored |= {at for at, name in enumerate(self.names) if name in self.answer_names}
        self.roles: dict[str, int] = {}
        self.chosen: list[int] = []
        for name in self._split(self.request.columns):
            role, _, column = name.partition("=")
            if name not in self.names and role.strip() in (*ROLES, *_SYNONYMS) and column:
                self.roles[_SYNONYMS.get(role.strip(), role.strip())] = self.find(column.strip())
            else:
                self.chosen += [at for at in self._span(name) if at not in ignored]
        given = {*self.chosen, *self.roles.values()}
        if len(given) < len(self.chosen) + len(self.roles):
            raise InputError(f"columns names a column of {self.file} twice. Name each once.")
        # No layout sees the weights, or the time.
        self.weight = (
            self.find(self.request.weight) if self.request.weight else self.roles.pop("weight", None)
        )
        self.time = self.roles.pop("time", None)
        self.columns = [
            at
            for at in range(len(self.names))
            if (at not in ignored or at in given) and at not in (self.weight, self.time)
        ]
        self.free = [at for at in self.columns if at not in given]
        self._by_key: dict[str, list[int]] = {}
        for at in self.free if self.named else ():
            self._by_key.setdefault(words.key(self.names[at]), []).append(at)
        self._uses = Counter(self.names)
        self._loaded: dict[tuple[int, ...], Cells] = {}

    def values(self, column: int) -> list[str]:
        """The first cells of a column that are not blank."""
        return [row[column] for row in self.head if row[column]]

    def called(self, names: list[str]) -> list[int]:
        """The free columns with one of the `names`, in the order of `names`."""
        return [at for name in dict.fromkeys(names) for at in self._by_key.get(name, ())]

    def role(self, role: str) -> int | None:
        """The column that the user gave this role, or else the one whose name suggests it."""
        if role in self.roles:
            return self.roles[role]
        found = self.called(words.ROLES[role])
        if len(found) > 1 and words.key(self.names[found[0]]) == words.key(self.names[found[1]]):
            raise InputError(f"{self.file} has two columns named {self.names[found[0]]!r}. Rename one.")
        if not found or role not in ("item", "winner", "loser"):
            return found[0] if found else None
        return self._name_beside(found[0])

    def _name_beside(self, column: int) -> int:
        """For a column of ids, the one of their names, if each has its own and no run knows them by their ids."""
        key, known = words.key(self.names[column]), self.request.known
        names = self.called([key[:-2] + "name", key[:-2] + "title"] * key.endswith("id"))[:1]
        if not names or (known and not set(known.labels).isdisjoint(self.values(column))):
            return column
        codes = pl.DataFrame(self.beside([column, *names]).codes).unique()
        return names[0] if all(own.n_unique() == codes.height for own in codes) else column

    def spelled(self, column: int) -> str:
        """How an option names a column: by its name, or by its number if that would be unclear."""
        name = self.names[column] if self.named else ""
        is_clear = re.fullmatch(r"[^,=]{1,60}", name) and ".." not in name and self._uses[name] == 1
        return name if is_clear else str(column + 1)

    def title(self, column: int) -> str:
        """A column's name, or its number if it has none."""
        return (self.named and self.names[column]) or f"column {column + 1}"

    def listing(self, columns: list[int], most: int = 8) -> str:
        """Some columns' names, for a message."""
        return listed([self.title(at)[:60] for at in columns], most)

    def below(self, rows: int, *blank: str) -> "Table":
        """The table under further rows of header, with any further marks for a blank."""
        skip = self._head_rows[rows - 1] + 1
        return replace(
            self,
            scan=self.scan.slice(skip),
            head=self.head[rows:],
            first_row=self.first_row + skip,
            request=replace(self.request, blank=[*self.request.blank, *blank]),
        )

    def without_description(self) -> "Table":
        """The table without a row of units or explanations under its header."""
        if (
            not self.named
            or self.questions
            or self.format not in ("text", "xlsx")
            or self.request.header
            or not self.head
        ):
            return self
        row = ["" if cell in self.request.blank else cell for cell in self.head[0]]
        if not is_description(row, self.head[1:]):
            return self
        number, cells = self.first_row + self._head_rows[0], list(dict.fromkeys(filter(None, row)))
        reverses = [cell for cell in cells if re.search(words.ONE_IS_WORST, cell)]
        if reverses and self.request.layout is None and self.role("rating") is None:
            raise InputError(
                f"{self.file}, row {number} says {reverses[0][:60]!r}, but among ranks 1 is best. "
                f"If higher is better, pass {hint('layout', 'ratings')}."
            )
        note = (
            f"Row {number} is set aside as describing the columns: {listed([cell[:60] for cell in cells], 3)}. "
            f"If it is data, pass {hint('header', True)}."
        )
        return replace(self.below(1), notes=[*self.notes, note])

    def asides(self) -> list[int]:
        """The columns that may name or count the rankers of a table with a row for each."""
        return [
            *self.roles.values(),
            *self.called([*words.ROLES["ranker"], *words.ROLES["count"], *words.IDS]),
        ]

    def cells(self, columns: list[int] | None = None) -> Cells:
        """The given columns, or all, without the rows that hold no data."""
        wanted = sorted(set(self.columns if columns is None else columns))
        if tuple(wanted) not in self._loaded:
            spare = list(range(len(self.names), len(self.scan.collect_schema())))
            cells = _data_rows(self._load(wanted + spare), len(spare))
            if not len(cells):
                raise InputError(f"{self.file} has a header and no rows of data.")
            self._loaded[tuple(wanted)] = cells.select(wanted)
        return self._loaded[tuple(wanted)]

    def beside(self, columns: list[int], rows: np.ndarray | None = None) -> Cells:
        """Columns that go with the answers, in all rows or in those with these numbers."""
        cells = self._load(columns)
        return cells if rows is None else cells.at_rows(rows)

    def _load(self, columns: list[int]) -> Cells:
        limits.check_table(self.file, self.height, max(len(columns) - 1, 1))
        categories = pl.Categories.random()
        wanted = pl.nth(columns).cast(pl.Categorical(categories))
        frame = self.scan.select(wanted).collect(engine="streaming" if len(columns) < 200 else "in-memory")
        texts = tidy(categories.to_series())
        if self.request.blank:
            texts = texts.set(texts.is_in([*self.request.blank, *(f"{b}.0" for b in self.request.blank)]), "")
        texts, index = tables.encode(pl.concat([pl.Series([""]), texts]))
        code_of = np.roll(index.to_numpy(), -1)  # the blank goes last, where -1 finds it
        codes = np.empty((frame.height, len(columns)), np.int32, order="F")
        series, step = frame.get_columns(), max(1_000_000 // max(frame.height, 1), 1)
        for at in range(0, len(series), step):
            physical = pl.concat(series[at : at + step]).to_physical().cast(pl.Int32).fill_null(-1)
            block = codes[:, at : at + step]
            block[:] = code_of[physical.to_numpy()].reshape(block.shape, order="F")
        rows = np.arange(self.first_row, self.first_row + frame.height, dtype=np.int32)
        names = self.names if self.named else [""] * len(self.names)
        return Cells(self.file, names, self.request, texts, codes, rows, np.array(columns), self.separator)

    def _split(self, names: list[str]) -> list[str]:
        """Names may be joined by commas, unless a column has that very name."""
        known = set(self.names) - {""}
        parts = [[name] if known & {name, name.partition("=")[2]} else name.split(",") for name in names]
        return [name.strip() for part in parts for name in part if name.strip()]

    def _named_in(self, option: str) -> list[str]:
        """The columns that an option names. A further file need not have all of those that the run's had."""
        names = self._split(getattr(self.request, option))
        return [name for name in names if option not in self.request.carried or self._has(name)]

    def _has(self, name: str) -> bool:
        try:
            return bool(self._span(name))
        except InputError:
            return False

    def _span(self, name: str) -> list[int]:
        first, dots, last = name.partition("..")
        if name in self.names or not dots:
            return [self.find(name)]
        start, stop = self.find(first.strip()), self.find(last.strip())
        return list(range(start, stop + 1) if start <= stop else range(start, stop - 1, -1))

    def find(self, name: str) -> int:
        """The column that a user means by a name or a number."""
        for names, spelling in product((self.aliases, self.names), _SPELLINGS):
            found = [at for at, other in enumerate(names) if spelling(other) == spelling(name)]
            if len(found) == 1:
                return found[0]
        if name.isdecimal() and len(name) < 9 and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        raise InputError(
            f"{self.file} has {'several columns named' if found else 'no column'} {name!r}."
            f"{'' if found else suggestion(name, self.names)} Give a column's name or its number from 1; "
            f"the columns are {self.listing(list(range(len(self.names))), 12)}."
        )


def _data_rows(cells: Cells, spare: int) -> Cells:
    """Sets aside empty rows, repeated headers, remarks and totals, and refuses rows that are too long."""
    width = len(cells.columns) - spare
    filled = np.zeros(len(cells), np.int16)
    for column in cells.codes.T:
        filled += column > 0
    end = len(filled) - int((filled[::-1] > 0).argmax()) if filled.any() else 0
    cells, filled = cells.keep(slice(end)), filled[:end]
    if not end or not width:
        return cells.keep(slice(0))
    first = next(column for column in cells.codes.T if column.any())
    alone = (np.bincount(first, minlength=len(cells.texts)) == 1) & (np.arange(len(cells.texts)) > 0)
    remark = alone & cells.texts.str.contains(_REMARK).to_numpy()
    comment = alone & cells.texts.str.starts_with("# ").to_numpy()
    is_remark = comment[first] | (remark[first] & (filled == 1))
    summary = alone & cells.texts.str.contains(words.SUMMARY).to_numpy()
    spread = alone & cells.texts.str.contains(_SPREADS).to_numpy()
    phrase = alone & cells.texts.str.contains("[ :]").to_numpy()
    is_total = np.zeros(end, bool)
    for row in range(end - 1, max(end - 10, 1), -1):
        if filled[row] and not is_remark[row] and np.count_nonzero(cells.codes == first[row]) > 1:
            break
        is_total[row] = summary[first[row]] or (
            spread[first[row]] and summary[first[max(row - 3, 0) : row]].any()
        )
        is_remark[row] |= phrase[first[row]] and filled[row] == 1 and not filled[row - 1]
        if filled[row] and not is_total[row] and not is_remark[row]:
            break
    if (is_remark | is_total).any():
        is_answer = _are_answers(cells, first, np.flatnonzero(is_remark | is_total))
        is_remark[is_answer] = is_total[is_answer] = False
    is_header = filled > 0
    for at, column in enumerate(cells.columns[:width]):
        if is_header.any():
            code = cells.texts.index_of(cells.names[column])
            is_header &= cells.codes[:, at] == (-1 if code is None else code)
    kept = np.ones(end, bool)
    kinds = {
        "empty row": filled == 0,
        "repeated header": is_header,
        "remark": is_remark,
        "summary row": is_total,
    }
    for what, rows in kinds.items():
        if rows.any():
            cells, kept = cells.without(rows[kept], what), kept & ~rows
    return _short_enough(cells, width)


def _are_answers(cells: Cells, first: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Those `rows` that only seem remarks or totals: the `first` column is free text, and the rest is as usual."""
    others = np.delete(first, rows)[:2000]
    texts = cells.texts.gather(others)
    is_prose = texts.str.contains(r"\S \S+ \S|[a-z][!?]$").any() or (
        (others == 0).any() and texts.str.contains(" ").any()
    )
    if not is_prose:
        return rows[:0]
    rest = cells.codes[rows][:, (cells.codes != first[:, None]).any(axis=0)]
    usual = np.isin(rest, np.delete(cells.codes, rows, axis=0)[:2000]) & (rest > 0)
    return rows[usual.any(axis=1) & (2 * usual.sum(axis=1) >= (rest > 0).sum(axis=1))]


def _short_enough(cells: Cells, width: int) -> Cells:
    beyond = cells.select(cells.columns[width:].tolist())
    try:
        beyond.check(
            beyond.codes > 0,
            "the row is longer than the header. Put quotes around any cell that holds the separator.",
        )
    except BadRows as error:
        if not cells.request.skip_invalid:
            raise
        return cells.without(np.isin(cells.rows, error.rows), "overlong row")
    return cells
