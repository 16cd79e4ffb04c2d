"""`raysamplers inspect`: how a file is read, and what it holds."""

import json
from dataclasses import asdict
from typing import Annotated, Any, Literal

import typer

from raysamplers.cli.fitting import File
from raysamplers.cli.reading import Reading
from raysamplers.text import counted, listed, printable

_BLANKS = {"below": "ranked below the rest", "unseen": "not seen", None: "none"}
_MOST_SETS = 10


def inspect(
    file: File,
    reading: Reading,
    first: Annotated[int, typer.Option(min=0, help="How many rankers' answers to show.")] = 5,
    format: Annotated[Literal["table", "json"], typer.Option(help="How to print the result.")] = "table",
) -> None:
    """Show how a file is read: its layout, rankers and items, and what was assumed or set aside."""
    from raysamplers.data.inspection import describe
    from raysamplers.data.read import examine

    facts = {"file": ", ".join(map(str, file)), **describe(examine(file, **asdict(reading)), first)}
    print(json.dumps(facts, indent=2) if format == "json" else "\n".join(map(printable, _lines(facts))))


def _lines(facts: dict[str, Any]) -> list[str]:
    from raysamplers.data.readings import flags

    separator = facts["separator"] and f"separated by {facts['separator']!r}"
    kinds = ", ".join(f"{total:,} {kind}" for kind, total in facts["kinds"].items())
    kinds = kinds if len(facts["kinds"]) > 1 else next(iter(facts["kinds"]))
    columns = [f"{role}: {listed(names)}" for role, names in facts["columns"].items()]
    overview = {
        "File": facts["file"],
        "Format": ", ".join(filter(None, [facts["format"], facts["encoding"], separator])),
        "Layout": facts["layout"],
        "Columns": "; ".join(columns),
        "Options": flags(facts["options"]),
        "Rankers": f"{facts['n_rankers']:,} ({kinds})",
        "Items": f"{facts['n_items']:,} ({listed(facts['items'], 10)})",
        "Blanks": _BLANKS[facts["unranked"]],
        "Covariates": listed(facts["covariates"], 10),
        "Of answers": listed(facts["answer_covariates"], 10),
        "Of rankers": listed(facts["ranker_covariates"], 10),
        "Ties": facts["ties"] and counted(facts["ties"], "pair"),
    }
    cycles = f"{counted(facts['rankers_with_cycles'], 'ranker')}, as in {' > '.join(facts['cycle'])}"
    sections = {
        "First rankers": [_answer(**ranker) for ranker in facts["first_rankers"]],
        "Labels that look alike": _sets(facts["near_duplicates"]),
        "Items never compared with the rest": _sets(facts["never_compared"]),
        "Pairs that form cycles": [cycles] if facts["cycle"] else [],
        "Notes": facts["notes"],
    }
    lines = [f"{name:<12}{value}" for name, value in overview.items() if value]
    for title, entries in sections.items():
        lines += ["", title, *(f"  {entry}" for entry in entries)] if entries else []
    return lines


def _answer(ranker: str, count: int, answer: str) -> str:
    return f"{ranker} ({count:,} times): {answer}" if count > 1 else f"{ranker}: {answer}"


def _sets(sets: list[list[str]]) -> list[str]:
    more = [f"and {counted(len(sets) - _MOST_SETS, 'more set')}"] if len(sets) > _MOST_SETS else []
    return [*map(listed, sets[:_MOST_SETS]), *more]
