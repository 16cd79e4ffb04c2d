"""A copy of a fit that names nobody. A report is made from it, so no table or plot has a name to show."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import polars as pl

from raysamplers.data import storage, words
from raysamplers.data.rankings import Rankings
from raysamplers.posterior.results import Caveat, Results, outputs_of
from raysamplers.posterior.summaries import series
from raysamplers.posterior.tables import Posterior
from raysamplers.report import quotes

RANKER_COLUMNS = ("ranker", "ranker_a", "ranker_b")
FEWEST = 5  # people who must share a covariate's value for it to be shown
_OF_COVARIATES = ("cluster_covariates", "ranker_effects")
_PERSONAL = re.compile(
    r"(e?mail|ip)(address)?|(first|last|sur|full|given|family|user|your)?name|(tele)?phone(number)?"
)


def anonymous(fit: Posterior) -> Posterior:
    """The fit with aliases for its rankers, and without what else in it could name them. No figure changes."""
    data, results = fit.data, fit.results
    aliases, private = _aliases(fit), _private_covariates(data)
    model = fit.model.for_rankers({alias: label for label, alias in aliases.items()})
    secret = {*aliases, *(value for _, value in private if value is not None)} - set(data.items)
    hidden = [name if value is None else f"{name}={value}" for name, value in private]

    def worded(texts: list[str]) -> list[str]:
        # A model's options may name rankers too, and notes show a model cut short, in the middle of a quote.
        texts = [text.replace(repr(fit.model), repr(model)) for text in texts]
        return [quotes.withheld(text, lambda quote: quote not in secret, aliases) for text in texts]

    labels = storage.as_column(pl.Series([aliases[label] for label in data.rankers], dtype=pl.String))
    table = data._table.set_column(0, "ranker", labels)  # noqa: SLF001
    notes = [quotes.withheld(note, _harmless(data, secret), aliases) for note in data.notes]
    data = replace(data, _table=table, notes=tuple(notes))
    results = replace(
        results,
        coords=_coords(results, hidden),
        tables=_tables(fit, aliases, hidden),
        notes=worded(results.notes) + _left_out(fit, private),
        warnings=[Caveat(*worded([text]), *outputs_of(text)) for text in results.warnings],
        stuck=worded(results.stuck),
    )
    results.diagnostics = _diagnostics(fit, results.labels(data))
    if results.probes is not None:
        results.probes = results.probes.with_columns(
            label=pl.Series(worded(results.probes["label"].to_list()), dtype=pl.String)
        )
    return replace(fit, model=model, data=data, results=results)


def _aliases(fit: Posterior) -> dict[str, str]:
    """Numbers go by cluster, certainty and quality. The order of the data would tell who is who."""
    shares, quality = fit.results.shares(fit.data), fit.results.quality
    keys = [] if quality is None else [-quality]
    drawn = np.random.default_rng(fit.settings["seed"]).permutation(len(shares))
    order = np.lexsort((drawn, *keys, -shares.max(axis=1), shares.argmax(axis=1)))
    return {label: f"anonymous {n}" for n, label in enumerate(fit.data.labels.gather(order), 1)}


def _private_covariates(data: Rankings) -> list[tuple[str, str | None]]:
    """The ranker covariates that could point to a person, each with its value if it is text."""
    table, found = data.ranker_covariates, list[tuple[str, str | None]]()
    people = data.labels
    if any("each task counts as a ranker" in note for note in data.notes):
        people = people.str.replace("/[0-9]+$", "")
    for column in () if table is None else table.drop("ranker"):
        personal = words.role(column.name) == "ranker" or words.key(column.name) in words.IDS
        personal |= bool(_PERSONAL.fullmatch(words.key(column.name)))
        if column.dtype != pl.String:
            found += [(column.name, None)] * personal
            continue
        rows = pl.DataFrame({"value": column, "person": people, "count": data.entries.count})
        tally = rows.drop_nulls().unique(["value", "person"]).group_by("value").agg(pl.sum("count"))
        telling = (pl.col("count") < FEWEST) | pl.col("value").str.contains(r"\w@\w") | personal
        telling |= pl.col("value").is_in(people.filter(people.str.contains(r"\D")).implode())
        found += [(column.name, value) for value in tally.filter(telling)["value"]]
    return found


def _harmless(data: Rankings, secret: set[str]) -> Callable[[str], bool]:
    """What the reader's notes may quote. Any other text from the file may name someone who is not in the data."""
    known = {*data.items, *data.answer_covariates}
    for table in (data.covariates, data.ranker_covariates):
        known.update(() if table is None else table.columns)
    return lambda quote: (
        quote not in secret
        and (
            quote in known
            or words.role(quote) is not None
            or words.key(quote) in (*words.IDS, *words.METADATA)
            or quote.lower() in words.BLANKS
            or bool(_PERSONAL.fullmatch(words.key(quote)))
        )
    )


def _coords(results: Results, hidden: list[str]) -> dict[str, list[str]]:
    names, private = results.coords.get("ranker_covariate", []), set(hidden)
    shown = [f"withheld {n}" if name in private else name for n, name in enumerate(names, 1)]
    return results.coords | ({"ranker_covariate": shown} if names else {})


def _tables(fit: Posterior, aliases: dict[str, str], hidden: list[str]) -> dict[str, pl.DataFrame]:
    """An outside family may call its column of rankers anything, so a column is also known by its content."""
    found, only_rankers = {}, list(aliases.keys() - set(fit.data.items))
    for name, table in fit.tables.items():
        if name in _OF_COVARIATES:
            table = table.filter(~pl.col("covariate").is_in(hidden))
            if table.is_empty():
                continue
        columns = [
            column.name
            for column in table.select(pl.col(pl.String))
            if column.name in RANKER_COLUMNS
            or (column.is_in(list(aliases)).all() and column.is_in(only_rankers).any())
        ]
        found[name] = table.with_columns(pl.col(column).replace(aliases) for column in columns)
    return found


def _diagnostics(fit: Posterior, labels: dict[str, list[str]]) -> pl.DataFrame:
    """The fit's diagnostics under these `labels` for its axes."""
    results, table = fit.results, fit.results.diagnostics
    names = [name for name, dims in results.dims.items() if {"ranker", "ranker_covariate"} & set(dims)]
    before, after = (series(results, names, own) for own in (results.labels(fit.data), labels))
    for name, (old, _), (new, _) in zip(names, before, after, strict=True):
        renamed = pl.col("label").replace(dict(zip(old["label"], new["label"], strict=True)))
        table = table.with_columns(label=pl.when(parameter=name).then(renamed).otherwise("label"))
    return table


def _left_out(fit: Posterior, private: list[tuple[str, str | None]]) -> list[str]:
    """A note on each covariate that the report would otherwise have shown more of."""
    shown = {row for name in _OF_COVARIATES if name in fit.tables for row in fit.tables[name]["covariate"]}
    names = [name for name, value in private if (name if value is None else f"{name}={value}") in shown]
    return [
        f"Values of the ranker covariate {name!r} that could point to a person are not shown."
        for name in dict.fromkeys(names)
    ]
