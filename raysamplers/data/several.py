"""Joins the answers of several files of one shape, such as one for each precinct or season."""

from dataclasses import replace

from raysamplers.data import storage
from raysamplers.data.answers import numbered
from raysamplers.data.merging import merge
from raysamplers.data.provenance import Provenance
from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import has_several_pairs, rated_rows
from raysamplers.text import counted


def joined(parts: dict[str, Rankings]) -> Rankings:
    """By the files' names. Someone who rates or compares in several files is one ranker; any other label is not."""
    items = list(dict.fromkeys(item for part in parts.values() for item in part.items))
    found = [replace(widened(part, items), notes=()) for part in parts.values()]
    labels = [label for part in found for label in part.rankers]
    is_numbered = all(part.labels.equals(numbered(part.n_rows)) for part in found)
    if any(has_several_pairs(part) or rated_rows(part).any() for part in found):
        whole = found[0]
        for part in found[1:]:
            whole = merge(whole, part, "same").data
    else:
        clash = len(set(labels)) < len(labels) and not is_numbered
        whole = Rankings.concat(
            replace(
                part,
                _table=part._table.set_column(
                    0, "ranker", storage.as_column(f"{name}/" * clash + part.labels)
                ),
            )
            for name, part in zip(parts, found, strict=True)
        )
    shared = set.intersection(*(set(part.notes) for part in parts.values()))
    notes = [
        note if note in shared else f"{name}: {note}" for name, part in parts.items() for note in part.notes
    ]
    notes = [f"{counted(len(parts), 'file')} read as one.", *dict.fromkeys(notes)]
    return replace(
        whole, notes=tuple(notes), _provenance=Provenance.shared([part._provenance for part in found])
    )


def widened(part: Rankings, items: list[str]) -> Rankings:
    """The data over more items. One who ranked all of its own has not seen those, if that is what blanks mean."""
    wider = part._over(items)
    if part._provenance.setting("unranked") != "unseen" or len(items) == part.n_items:
        return wider
    kinds = part.entries.kind.clip(storage.Kind.TIERS)
    return replace(
        wider, _table=wider._table.set_column(2, "kind", storage.as_array(kinds, wider._table["kind"].type))
    )
