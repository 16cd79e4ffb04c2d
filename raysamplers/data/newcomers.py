"""Restates new rankers' answers over the items of a fit."""

import warnings

import numpy as np
import polars as pl

from raysamplers.data import blanks, storage
from raysamplers.data.provenance import SETTLED, UNKNOWN
from raysamplers.data.rankings import Rankings
from raysamplers.data.ranks import tiered
from raysamplers.data.request import hint
from raysamplers.data.storage import Kind
from raysamplers.errors import InputError
from raysamplers.text import listed

_UNRECORDED = (
    "These answers leave items out, and the run does not record what a blank means. "
    f"Pass {hint('unranked', 'below')} or {hint('unranked', 'unseen')}."
)


def over_fitted_items(new: Rankings, fitted: Rankings) -> Rankings:
    """`new` over the items of `fitted`. Items that the fit lacks are set aside, with a warning."""
    _check_read_alike(new, fitted)
    if set(new.items) == set(fitted.items):
        return new._over(fitted.items)
    known = set(fitted.items)
    unknown = [item for item in new.items if item not in known]
    if len(unknown) == new.n_items:
        raise InputError(f"The fit has none of the new rankers' items, such as {listed(unknown)}.")
    entries = storage.unpack(new._over(fitted.items + unknown)._table)
    if unknown:
        warnings.warn(
            f"The fit has no item {listed(unknown)}; answers about those are set aside.", stacklevel=4
        )
        is_pair = pl.col("kind") == Kind.PAIRS
        kept = entries.filter(pl.col("item") < len(known), ~is_pair | (pl.col("place") < len(known)))
        parts = [
            kept.filter(is_pair),
            tiered(kept.filter(~is_pair).rename({"place": "was"}), "was").drop("was"),
        ]
        entries = pl.concat(parts, how="diagonal").sort("row", maintain_order=True)
    rankers = storage.rankers_of(new._table)
    kinds = _kinds(new, fitted) if len(new.items) - len(unknown) < len(known) else new.entries.kind
    return Rankings(storage.pack(rankers.with_columns(kind=kinds), entries), tuple(fitted.items))


def _kinds(new: Rankings, fitted: Rankings) -> np.ndarray:
    """Decides what a ranker who covers all of the new data's items says about the fit's other items."""
    kinds, rated = new.entries.kind.copy(), blanks.has_ratings(new)
    full = (kinds == Kind.POSITIONS) & (np.diff(new.entries.start) == new.n_items)
    stated = new._provenance.given.get("unranked") or min(blanks.shown(new, rated), default=None)
    unranked = stated or blanks.meaning(fitted, rated) or "unseen"
    if full.any() and unranked == UNKNOWN:
        raise InputError(_UNRECORDED)
    if full.any() and not stated and not (rated and unranked == "unseen"):
        words = "not seen" if unranked == "unseen" else "ranked below"
        warnings.warn(
            f"Items missing from the new rankers' data are read as {words}. "
            "To decide this yourself, build the data with unranked=.",
            stacklevel=5,
        )
    kinds[full & (unranked == "unseen")] = Kind.TIERS
    return kinds


def _check_read_alike(new: Rankings, fitted: Rankings) -> None:
    """Refuses answers that a default read otherwise than the fit's. What the user chose stands."""
    own, earlier = new._provenance, fitted._provenance
    for rated in (False, True):
        meant, read = blanks.meaning(fitted, rated), blanks.shown(new, rated)
        if "unranked" in own.found and meant and read - {meant}:
            raise (
                InputError(_UNRECORDED)
                if meant == UNKNOWN
                else _read_otherwise("unranked", min(read - {meant}), meant)
            )
    for option in SETTLED:
        # Ties that were kept can still be set aside, so they are no reason to read the file again.
        if (
            option != "ties"
            and option in own.found
            and earlier.setting(option) not in (None, own.found[option])
        ):
            raise _read_otherwise(option, own.found[option], earlier.setting(option))
    if "layout" in own.found and earlier.given.get("blank") and "blank" not in own.given:
        raise _read_otherwise("blank", [], earlier.given["blank"])
    if own.given.get("top_items") == new.n_items and set(fitted.items) - set(new.items):
        raise InputError(
            "top_items chose other items for these answers than the fit has. Read them without it."
        )


def _read_otherwise(option: str, read: object, meant: object) -> InputError:
    return InputError(
        f"The fit's data was read with {option}={meant!r}, and these answers by default with {option}={read!r}. "
        f"Read them with {option}={meant!r} or, if the difference is meant, pass {option}={read!r}."
    )
