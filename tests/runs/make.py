"""Writes the stored runs of today's format: `python -m tests.runs.make`.

Run it when the format changes. Once a format has been released, its runs are never made again.
"""

import json
import shutil
import warnings
from pathlib import Path

import polars as pl
import pytest

import raysamplers as rs
from raysamplers.posterior import verdicts
from raysamplers.posterior.folder import FORMAT, LOCK
from scripts.studies.handover import gene_lists
from tests.engine.jobs import in_round_two

HERE = Path(__file__).parent
MODELS = [
    rs.Mallows(clusters=2),
    rs.Thurstone(weights=True),
    rs.PartitionMallows(3),
    rs.Bard(3),
    rs.Wand(),
    rs.Angle(clusters=2),
]


def store(name, model, data=None, **length):
    folder = HERE / f"format-{FORMAT}" / name
    shutil.rmtree(folder, ignore_errors=True)
    data = data or rs.load(HERE / "format-1" / "mallows").data
    fit = model.fit(data, chains=2, seed=1, backend="threads", progress=False, **length)
    (fit.save(folder) / LOCK).unlink(missing_ok=True)
    expected = {
        "model": repr(model),
        "items": data.items,
        "rankers": data.n_rankers,
        "consensus": fit.consensus()["item"].to_list(),
        "tables": {name: table.columns for name, table in fit.tables.items()},
        "sums": {name: float(values.sum()) for name, values in fit.draws.items()},
        "thins": [one["thin"] for one in fit.details.get("rounds", [])],
    }
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")


def store_with_terms():
    terms = {"answer_effect": 1, "ranker_effect": [1, 0, 0, 0, -1], "seed": 1}
    for name, model, shape in (
        ("personal", rs.Thurstone(factors=2), {"kind": "ratings", "size": 4}),
        ("contests", rs.Thurstone(), {"kind": "pairs", "margin": 0.5}),
    ):
        store(name, model, model.simulate(30, 5, **shape, **terms).data, warmup=10, draws=10)


def store_with_columns():
    """Runs whose data has weights, dates or a universe."""
    orders = rs.Mallows().simulate(30, 5, alpha=3, seed=1).data.to_polars()
    weighted = orders.with_columns(weight=pl.col("ranker").cast(pl.Float64) / 7)
    short = {"warmup": 10, "draws": 10}
    store("resampled", rs.Mallows(clusters=2), rs.read(orders), resamples=10, **short)
    store("weighted", rs.Mallows(), rs.read(weighted), resamples=10, **short)
    games = rs.Thurstone().simulate(60, 5, kind="pairs", size=1, seed=1).data.to_polars()
    dated = games.select("winner", "loser", date=pl.date(2024, 1 + pl.int_range(pl.len()) // 5, 1))
    store("drift", rs.Thurstone(drift=True), rs.read(dated), **short)
    store("relevance", rs.Relevance(), rs.read(gene_lists(1, 3, 100, 8, 3), universe=100), **short)


if __name__ == "__main__":
    warnings.simplefilter("ignore", rs.ConvergenceWarning)
    for model in MODELS:
        store(model.name, model, warmup=10, draws=10)
    store_with_terms()
    store_with_columns()
    store("tempered", rs.Mallows(clusters=2), warmup=10, draws=10, temperatures=3)
    with pytest.MonkeyPatch.context() as patch:
        # The first round is made to fail, and the second is judged as usual.
        enough = verdicts.ESS_PER_CHAIN
        patch.setattr(verdicts, "ESS_PER_CHAIN", 10**6)
        in_round_two(patch, 0, lambda _: patch.setattr(verdicts, "ESS_PER_CHAIN", enough))
        store("lengthened", rs.Mallows(), time_limit=None)
