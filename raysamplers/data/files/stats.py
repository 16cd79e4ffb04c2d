"""The files of SPSS and Stata, with their labels."""

import importlib
import re
from collections import Counter, defaultdict
from types import ModuleType
from typing import Any

import polars as pl

from raysamplers.data import limits, words
from raysamplers.data.files.cells import tidy_rows
from raysamplers.data.files.source import Source, unreadable
from raysamplers.data.files.table import Table
from raysamplers.data.files.typed import typed_table
from raysamplers.data.request import Request, hint
from raysamplers.errors import InputError

_CELL_BYTES = 64
SPSS = rb"\$FL[23]"
STATA = rb"<stata_dta>|[\x68\x69\x6c\x6e-\x73][\x01\x02]\x01"


def optional(package: str, source: Source) -> ModuleType:
    """A reader of the extra `formats`."""
    try:
        return importlib.import_module(package)
    except ImportError:
        raise InputError(
            f"Reading {source.name} needs the package {package}. Install it with: "
            'pip install "raysamplers[formats]"'
        ) from None


def read_labelled(source: Source, format: str, request: Request) -> Table:
    """The table, with variable labels for names and value labels for the codes of items."""
    reader = optional("pyreadstat", source)
    load = reader.read_sav if format == "SPSS" else reader.read_dta
    try:
        _, facts = load(source.path, metadataonly=True, output_format="dict", encoding=request.encoding)
        _check_size(source, facts.number_rows or 0, facts.number_columns)
        # A file need not declare its rows, so read no more than one past what is allowed.
        most = min(limits.MAX_CELLS, limits.free_memory() // _CELL_BYTES) // max(facts.number_columns, 1)
        frame, facts = load(
            source.path, output_format="polars", encoding=request.encoding, row_limit=most + 1
        )
        if frame.height > most:
            _check_size(source, *frame.shape)
            raise InputError(f"{source.name} does not fit into the free memory. Save it as CSV.")
    except InputError:
        raise
    except (reader.ReadstatError, reader.PyreadstatError, ValueError, OverflowError) as error:
        raise unreadable(source.name, error) from None
    labels = tidy_rows([[label or "" for label in facts.column_labels]])[0]
    questions, names = _names(frame.columns, labels)
    spelled = _spelled(source.name, frame, names, facts.variable_value_labels, request)
    frame = frame.with_columns(
        pl.col(name).replace_strict(codes, default=pl.col(name).cast(pl.String).str.strip_suffix(".0"))
        for name, codes in spelled.items()
    )
    return typed_table(
        source.name, frame.lazy(), format, request, names, aliases=frame.columns, questions=questions
    )


def _check_size(source: Source, rows: int, columns: int) -> None:
    limits.check_table(source.name, rows, columns)
    limits.check_memory(_CELL_BYTES * rows * columns, f"Reading {source.name}", "Save it as CSV.")


def _names(variables: list[str], labels: list[str]) -> tuple[list[str], list[str]]:
    """Each column's question and name. Survey tools write labels such as `Rank the trees - Ash`."""
    parts = [label.rpartition(" - ")[::2] for label in labels]
    stems = Counter(stem for stem, _ in parts)
    questions = [stem if stems[stem] > 1 else "" for stem, _ in parts]
    names = [name if stem else label for (_, name), stem, label in zip(parts, questions, labels, strict=True)]
    keys = list(zip(questions, names, strict=True))
    times = Counter(keys)
    for at, variable in enumerate(variables):
        # `rank_1` with the label `Ash` holds the rank of Ash, and with the label `Best choice` an item.
        is_position = words.position(variable) and words.mentions_place(names[at])
        if (
            not names[at]
            or times[keys[at]] > 1
            or is_position
            or words.role(variable)
            or words.is_aside(variable)
        ):
            names[at] = variable
    return questions, names


def _spelled(
    file: str, frame: pl.DataFrame, names: list[str], labels: dict[str, dict[Any, str]], request: Request
) -> dict[str, dict[Any, str]]:
    """The value labels that stand for items or other things, and not for ranks, ratings or counts."""
    name_of = dict(zip(frame.columns, names, strict=True))
    alike = defaultdict(list)
    for variable, codes in labels.items():
        if words.role(name_of[variable]) not in ("rank", "rating", "count", "ranker"):
            alike[tuple(codes.items())].append(variable)
    spelled: dict[str, dict[Any, str]] = {}
    for variables in alike.values():
        codes = {
            code: label for code, label in labels[variables[0]].items() if _fits(code, frame[variables[0]])
        }
        if codes and _name_things(
            file, frame.select(variables), [name_of[at] for at in variables], codes, request
        ):
            spelled |= dict.fromkeys(variables, codes)
    return spelled


def _fits(code: Any, column: pl.Series) -> bool:
    """Stata also labels its kinds of missing value, which are letters."""
    return isinstance(code, str) == (column.dtype == pl.String)


def _name_things(
    file: str, columns: pl.DataFrame, names: list[str], codes: dict[Any, str], request: Request
) -> bool:
    """Whether the labels that some columns share replace their codes."""
    has_role = any(words.role(name) or words.position(name) for name in names)
    if columns.width == 1 or request.layout in ("orders", "ballots") or has_role:
        return True
    if request.layout in ("ranks", "ratings"):
        return False
    rows = [[code for code in row if code is not None] for row in columns.head(200).iter_rows()]
    if 2 * sum(len(set(row)) < len(row) for row in rows) > len(rows):
        return True  # a scale, such as from `agree` to `disagree`
    if re.search(words.ONE_IS_WORST, f"1 = {codes.get(1)}"):
        raise InputError(
            f"{file}: the value 1 of {names[0]!r} is labelled {codes[1]!r}, but among ranks 1 is best. "
            f"If higher is better, pass {hint('layout', 'ratings')}."
        )
    is_partial = any(code not in codes for row in rows for code in row)
    are_ranks = all(
        words.mentions_place(label) or words.position(label) or label == f"{code}".removesuffix(".0")
        for code, label in codes.items()
    )
    if is_partial or are_ranks:
        return False
    if len(codes) > columns.width or all(map(words.position, columns.columns)):
        return True
    raise InputError(
        f"{file}: the values of {names[0]!r} have labels such as {next(iter(codes.values()))!r}. If these name "
        f"items, pass {hint('layout', 'orders')}; if they name ranks, pass {hint('layout', 'ranks')}."
    )
