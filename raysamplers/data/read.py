"""Reads rank data, covariates and other tables from files."""

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from raysamplers.data import layouts, readings, several, tables, words
from raysamplers.data import universe as universes
from raysamplers.data.answers import Answers
from raysamplers.data.files import formats
from raysamplers.data.files.decoding import Text
from raysamplers.data.files.source import opened
from raysamplers.data.files.table import Table
from raysamplers.data.files.typed import typed_table
from raysamplers.data.layouts import asides, dating, doubts, movielens, offers, surveys, weighting
from raysamplers.data.layouts.plan import Plan
from raysamplers.data.layouts.proposals import Proposal, proposals
from raysamplers.data.plain import plain_table
from raysamplers.data.provenance import Provenance
from raysamplers.data.rankings import Rankings
from raysamplers.data.readings import Account
from raysamplers.data.request import Request, hint
from raysamplers.data.storage import Kind
from raysamplers.errors import InputError
from raysamplers.options import choice
from raysamplers.text import counted, listed, printable

FilePath = str | PathLike[str]
_FOR_SOME = {"question", "rankers_in", "first_rank", "ties", "both_bad", "answer_covariates"}
_FOR_SOME |= {"outcomes", "better", "repeats"}
_FOR_TABLES = (
    *("columns", "ignore", "rankers_in", "header"),
    *("separator", "decimal", "blank", "first_rank"),
    *("outcomes", "better", "repeats"),
    *("ties", "both_bad", "answer_covariates", "ranker_covariates"),
)


def read(
    path: Any,
    layout: str | None = None,
    unranked: str | None = None,
    top_items: int | None = None,
    *,
    covariates: FilePath | None = None,
    columns: str | Sequence[str] | Mapping[str, str] | None = None,
    ignore: str | Sequence[str] | None = None,
    question: str | None = None,
    sheet: str | int | None = None,
    rankers_in: str | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    blank: str | Sequence[str] | None = None,
    first_rank: int | None = None,
    exact_labels: bool = False,
    skip_invalid: bool = False,
    ties: str | None = None,
    both_bad: str | None = None,
    outcomes: str | Sequence[str] | Mapping[Any, str] | None = None,
    better: str | None = None,
    repeats: str | None = None,
    universe: int | FilePath | Sequence[str] | None = None,
    answer_covariates: str | Sequence[str] | None = None,
    ranker_covariates: FilePath | Sequence[str] | None = None,
) -> Rankings:
    """Reads a file of ranks, orders, pairs, scores, ratings or best-worst tasks.

    The format and layout are detected. An ambiguous file raises an `InputError` that lists the readings which
    work, and has them as `readings`. What was assumed or set aside is in the result's `notes`.

    Args:
        path: CSV or other delimited text, xlsx, Parquet, Arrow, JSON Lines, SPSS, Stata, R, a file of ballots,
            GMT or a TREC run, compressed or not, or a MovieLens folder or zip archive. Also a list of files of one
            shape, or a Polars or pandas frame.
        layout: "ranks", "orders", "long", "pairs", "ratings", or another of those in docs/data.md.
        unranked: What a blank means: "below" the ranked items, or "unseen". The default is "below" for
            ranks and orders, and "unseen" for ratings and pairs.
        top_items: Keeps only this many of the most rated, ranked or compared items.
        covariates: A file with a row per item and a column per covariate. For MovieLens, also "genres".
        columns: The columns that hold the answers, as in `["A", "B"]` or `"A..F"`, or columns by role, as in
            `{"ranker": "judge", "item": "wine", "rank": "place"}`. The role "weight" is for sampling weights,
            and "time" dates the answers.
        ignore: Columns to leave out.
        question: The code, or some words, of the question to read from a survey, or a TREC query.
        sheet: The name or number of a workbook's sheet, or the name of an object in an rda file.
        rankers_in: "rows" or "columns".
        header: Whether the first row names the columns.
        encoding: The text encoding, such as "cp1250".
        separator: The character between cells.
        decimal: "." or ",".
        blank: Further cell values that stand for a blank, such as "99".
        first_rank: 0 if ranks start at 0; 1 if they start at 1 and 0 is a blank.
        exact_labels: Keeps labels that differ in case apart, and reads `0`, `NA`, dates and labels such as
            `A=B` in orders as items.
        skip_invalid: Leaves out invalid answers, and notes how many.
        ties: "keep", the default, or "drop" the pairs that neither side won.
        both_bad: "drop" leaves out the ties marked "both bad" while the others are kept.
        outcomes: What the codes in a pair's outcome mean, as in `{"1": "a", "2": "b", "X": "tie", "void": "skip"}`.
        better: "higher", the default, or "lower" ratings and scores, such as times and errors.
        repeats: Keeps the "latest" or the "first", where a ranker has an item twice in a long table. That is by the
            column of times, or else by the order of the rows.
        universe: Where the lists are the tops of many more items, such as genes: the number of all, or their labels,
            or a file with one on each line.
        answer_covariates: Columns that describe each answer, such as whether the ranker owns the item. For
            pairs, a name such as "length" stands for `length_a` and `length_b`, or for the first side's lead.
        ranker_covariates: A file with a row per ranker, or columns of this file that describe the rankers.
    """
    return examine(**locals()).data


def read_table(
    path: FilePath, notes: list[str], items: list[str] | None = None, *, background: bool = False
) -> pl.DataFrame:
    """Reads pairs to predict, the rankers' `background` or, given the `items`, their covariates.

    What was assumed is added to `notes`.
    """
    found: list[str] = []
    try:
        with opened(path) as source:
            frame = plain_table(
                formats.as_table(formats.load(source, Request()), Request()), found, items, background
            )
    except InputError as error:
        raise InputError(_with_caveat(str(error))) from None
    notes += map(_with_caveat, found)
    return frame


def _with_caveat(message: str) -> str:
    caveat = (
        " Reading options apply to the rankings only, so change this file itself, or save it as UTF-8 CSV."
    )
    return message + caveat if " (--" in message else message


def examine(
    path: Any, covariates: FilePath | None = None, memory: dict[str, Any] | None = None, **options: object
) -> Account:
    """`read`, with an account of how the file was read. For further answers, `memory` has the rest of the request."""
    people = file_among(options.get("ranker_covariates"))
    size, labels = (0, None) if options.get("universe") is None else universes.sized(options["universe"])
    options["universe"] = None if options.get("universe") is None else size
    own = options | ({"ranker_covariates": None} if people else {})
    is_list = isinstance(path, list | tuple) and path and all(isinstance(one, str | PathLike) for one in path)
    paths, accounts = list(path) if is_list else [path], list[Account]()
    if len(paths) > 1 and (len(set(map(os.path.realpath, paths))) < len(paths) or options.get("top_items")):
        raise InputError(f"Name each file once, and with several leave out {hint('top_items')}.")
    for one in paths:
        earlier: dict[str, Any] = {"earlier": accounts[0].data._provenance.found} if accounts else {}
        request = replace(Request.checked(**own), **earlier | (memory or {}))
        given = {name: getattr(request, name) for name, value in options.items() if value is not None}
        given = {name: value for name, value in given.items() if value is not False or name == "header"}
        given |= {"ranker_covariates": [os.path.abspath(people)]} if people else {}
        result = _examine(one, covariates, request)
        found = (
            request.found
            | {"layout": result.layout}
            | ({} if "unranked" in given else {"unranked": result.unranked})
        )
        accounts.append(replace(result, data=replace(result.data, _provenance=Provenance(given, found))))
        if result.layout != accounts[0].layout:
            raise InputError(
                f"{printable(str(one))} has the layout {result.layout!r}, and {printable(str(paths[0]))} has "
                f"{accounts[0].layout!r}. Read files of one shape together, or name their {hint('layout')}."
            )
    data = accounts[0].data
    if len(paths) > 1:
        names = [Path(one).stem for one in paths]
        names = names if len(set(names)) == len(names) else list(map(str, paths))
        data = several.joined({name: account.data for name, account in zip(names, accounts, strict=True)})
    if size:
        universes.check(data, size, labels)
    if covariates is not None and data.covariates is None:
        data = with_covariate_file(data, covariates)
    return replace(
        accounts[0], data=data if people is None else with_covariate_file(data, people, of_rankers=True)
    )


def file_among(names: Any) -> FilePath | None:
    """The file of ranker covariates, unless they are columns."""
    name = names[0] if isinstance(names, list | tuple) and len(names) == 1 else names
    looks_so = isinstance(name, str) and re.search(
        r"[/\\]\S+\.\w+$|\.(csv|tsv|txt|xlsx|parquet|sav|dta)$", name
    )
    return (
        name
        if isinstance(name, PathLike) or looks_so or (isinstance(name, str) and os.path.isfile(name))
        else None
    )


def _examine(path: Any, covariates: FilePath | None, request: Request) -> Account:
    if request.layout is not None:
        choice("layout", request.layout, layouts.LAYOUTS)
    if hasattr(path, "columns"):
        request.refuse("a frame", "encoding", "separator", "header", "sheet")
        frame = tables.as_frame(path).lazy()
        return _explained(lambda own: typed_table("The table", frame, "frame", own), request)
    with opened(path) as source:
        try:
            films = (
                movielens.find(source, Path(path), request)
                if request.layout in (None, "movielens", "ratings")
                else None
            )
            if films is not None:
                request.refuse("the layout 'movielens'", "sheet", "separator", "header")
                result = _from_table(*movielens.plan(*films, request))
                if str(covariates) == "genres" and not Path("genres").is_file():
                    table = movielens.genres(films[1], request, result.data.items)
                    return replace(result, data=result.data.with_covariates(table))
            else:
                result = _explained(partial(formats.load, source), request)
        except InputError as error:
            if re.search(rf"(^| ){re.escape(source.name)}[ ,.:/]", str(error)):
                raise
            raise InputError(f"{source.name}: {error}", readings=error.readings) from None
    return result


def _explained(load: Callable[[Request], Table | Text], request: Request) -> Account:
    """The reading that detection finds, if it explains the file. Otherwise, see `readings.otherwise`."""
    content, pristine = load(request), deepcopy(request)
    try:
        return _from_content(content, request)
    except InputError as error:
        failure = error

    def attempt(options: dict[str, Any]) -> Account:
        more = Request.checked(**options)
        changes = {name: getattr(more, name) for name in options}
        own = replace(deepcopy(pristine), **changes, weight=None, is_proposed=True)
        if any(getattr(pristine, name) not in (None, False, []) for name in options.keys() - {"columns"}):
            raise failure
        own.columns = list(dict.fromkeys([*pristine.columns, *more.columns]))
        if "columns" in options:  # a reading replaces the option, so it must hold the user's own part too
            options["columns"] = options["columns"] if own.columns == more.columns else own.columns
        return _from_content(load(own) if isinstance(content, Table) else content, own)

    def proposed() -> Iterator[Proposal]:
        with suppress(InputError):
            yield from proposals(formats.as_table(content, deepcopy(pristine)))

    rows = content.height if isinstance(content, Table) else content.lines
    free = not (request.layout or request.columns)
    return readings.otherwise(failure, proposed(), attempt, rows, free)


def _from_content(content: Table | Text, request: Request) -> Account:
    for layout, reader in layouts.DOCUMENTS.items():
        if isinstance(content, Text) and (
            request.layout == layout or (request.layout in (None, "orders") and reader.matches(content))
        ):
            request.refuse(f"the layout {layout!r}", *_FOR_TABLES, *["question"] * (layout != "trec"))
            answers = reader.read(content, request)
            unranked = "below" if (answers.rankers["kind"] == Kind.POSITIONS).all() else "unseen"
            return Account(
                _rankings(answers), layout, unranked, "text", content.encoding, options={"layout": layout}
            )
    table = formats.as_table(content, request)
    if not surveys.is_qualtrics(table):
        table = table.without_description()
    table = weighting.noticed(table)
    return _from_table(table, layouts.detect(table))


def _from_table(table: Table, plan: Plan) -> Account:
    table.request.refuse(f"the layout {plan.layout!r}", *sorted(_FOR_SOME - plan.takes))
    dating.notice(table, plan)
    used = {table.time, *(at for columns in plan.columns.values() for at in columns)}
    for role, at in [*table.roles.items(), *(("answer", at) for at in table.chosen)]:
        if at not in used and "question" not in plan.takes:
            raise InputError(
                f"The layout {plan.layout!r} has no use for the {role} column {table.title(at)!r}. "
                "Leave it out."
            )
    doubts.check_explained(table, plan)
    answers = plan.run()
    aside = [
        at
        for at in table.columns
        if at not in used and (table.values(at) or (table.named and table.names[at]))
    ]
    by_row = "line" in answers.rankers and answers.rankers.height >= len(plan.cells) // 2
    offered = offers.notes(table, plan, aside, by_row and not plan.columns.get("item"))
    answers.notes = [*table.notes, *_column_notes(table, plan, aside), *offered, *answers.notes]
    columns = {
        role: [table.title(at) for at in some]
        for role, some in (plan.columns | {"set aside": aside}).items()
        if some
    }
    unranked = table.request.unranked or plan.unranked
    data = dating.dated(_rankings(answers), table, plan, answers.rankers)
    if table.ranker_names:
        by = [*plan.columns.get("ranker", []), *plan.columns.get("batch", [])]
        data = data.with_ranker_covariates(asides.of_rankers(table, answers.rankers, by))
    options = plan.options(table)
    data = weighting.weighted(data, table, plan, answers.rankers)
    return Account(
        data, plan.layout, unranked, table.format, table.encoding, table.separator, columns, options
    )


def _column_notes(table: Table, plan: Plan, aside: list[int]) -> list[str]:
    """Notes on the columns that were given a role that their names do not spell, or none."""
    notes = []
    guessed = [
        f"{table.title(at)!r} as the {role}"
        for role in words.ROLES
        for at in plan.columns.get(role, [])[:1]
        if role not in table.roles
        and words.key(table.names[at]) != role
        and plan.layout not in ("movielens", "wins")
    ]
    if guessed:
        notes.append(f"Columns read: {', '.join(guessed)}. To choose others, pass {hint('columns')}.")
    if aside and not table.chosen:
        notes.append(
            f"{counted(len(aside), 'column')} set aside, as no part of the answers: {table.listing(aside)}."
        )
    return notes


def _rankings(answers: Answers) -> Rankings:
    if answers.entries.is_empty():
        raise InputError("No ranker gave an answer.")
    silent = np.bincount(answers.entries["row"].to_numpy(), minlength=answers.rankers.height) == 0
    if silent.any():
        names = answers.rankers["ranker"].filter(silent).to_list()
        answers.notes.append(f"{counted(len(names), 'ranker')} with no answer, and kept: {listed(names)}.")
    return Rankings._of(answers)


def with_covariate_file(data: Rankings, path: FilePath, *, of_rankers: bool = False) -> Rankings:
    """The data with the covariates of its items, or of its rankers, that a file holds."""
    notes: list[str] = []
    frame = read_table(path, notes, None if of_rankers else data.items, background=of_rankers)
    data = replace(data, notes=(*data.notes, *(f"Covariates: {note}" for note in notes)))
    try:
        return data.with_ranker_covariates(frame) if of_rankers else data.with_covariates(frame)
    except InputError as error:
        raise InputError(f"{printable(str(path))}: {error}") from None
