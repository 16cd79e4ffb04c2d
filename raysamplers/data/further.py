"""Reads a file of further answers as a fit's data was read."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from raysamplers.data import blanks
from raysamplers.data.provenance import UNKNOWN, KnownItems
from raysamplers.data.rankings import Rankings
from raysamplers.data.read import FilePath, examine, file_among, with_covariate_file
from raysamplers.data.request import hint
from raysamplers.data.rows import has_row_numbers
from raysamplers.errors import InputError

# These options describe a file's form. The others say what its answers mean.
_FORM = (
    *("layout", "columns", "outcomes", "ignore", "question", "sheet"),
    *("rankers_in", "header", "encoding", "separator", "decimal"),
)
_AFRESH = "auto"


def read_like(fitted: Rankings, path: FilePath | list[Path], **options: Any) -> Rankings:
    """Reads a file over the items of `fitted` and with its reading options, but for those in `options`."""
    earlier = fitted._provenance
    options = {name: value for name, value in options.items() if value is not None}
    forgotten = {*options, "unranked", "top_items"}
    if options.get("layout") == _AFRESH:
        forgotten |= set(_FORM)
        del options["layout"]
    remembered = {"answer_covariates": fitted.answer_covariates, **earlier.given}
    carried = {name: value for name, value in remembered.items() if name not in forgotten}
    people = carried.pop("ranker_covariates") if file_among(carried.get("ranker_covariates")) else None
    trimmed = options.pop("top_items", earlier.given.get("top_items")) is not None
    items = KnownItems(fitted.items, trimmed, bool((carried | options).get("exact_labels")))

    def attempt(rated: bool) -> Rankings:
        unranked = blanks.meaning(fitted, rated) or "unseen"
        own = carried if "unranked" in options or unranked == UNKNOWN else carried | {"unranked": unranked}
        memory = {"carried": set(own), "known": items, "earlier": earlier.found}
        return examine(path, memory=memory, **own, **options).data

    try:
        data = attempt(rated := blanks.has_ratings(fitted))
        if blanks.has_ratings(data) != rated:
            data = attempt(not rated)
    except InputError as error:
        if form := ", ".join(f"--{name.replace('_', '-')}" for name in carried if name in _FORM):
            raise InputError(
                f"{error} This file was read with the run's own {form}. If it is laid out otherwise, pass "
                f"--layout {_AFRESH} and the options that it needs."
            ) from None
        raise
    return data if people is None else _described(data, people[0])


def _described(data: Rankings, people: str) -> Rankings:
    """With the rankers' covariates from the run's file of them, if that has these rankers."""
    problem = "row numbers cannot be matched with it"
    if not has_row_numbers(data):
        try:
            return with_covariate_file(data, people, of_rankers=True)
        except InputError:
            problem = "it is gone, or lacks some of them"
    note = (
        f"These rankers' covariates are blank: the run's came from a file, and {problem}. "
        f"To give them, pass {hint('ranker_covariates')}."
    )
    return replace(data, notes=(*data.notes, note))
