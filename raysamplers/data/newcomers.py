"""Restates new rankers' answers over the items of a fit."""

import warnings

import numpy as np
import polars as pl

from raysamplers.data import storage
from raysamplers.data.rankings import Rankings
from raysamplers.data.ranks import tiered
from raysamplers.data.storage import Kind
from raysamplers.errors import InputError
from raysamplers.text import listed


def over_fitted_items(new: Rankings, fitted: Rankings) -> Rankings:
    """`new` over the items of `fitted`. Items that the fit lacks are set aside, with a warning."""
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
    kinds = new.entries.kind.copy()
    positions = kinds == Kind.POSITIONS
    full = np.diff(new.entries.start) == new.n_items
    if not (positions & full).any() or (positions & ~full).any():
        return kinds
    unseen = "rating" in new._table.column_names or (kinds == Kind.TIERS).any()
    if not unseen:
        unseen = (fitted.entries.kind != Kind.POSITIONS).any()
        warnings.warn(
            f"Items missing from the new rankers' data are read as {'not seen' if unseen else 'ranked below'}. "
            "To decide this yourself, build the data with items=fit.data.items and unranked=.",
            stacklevel=5,
        )
    kinds[positions & unseen] = Kind.TIERS
    return kinds
