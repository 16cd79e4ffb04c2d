"""The draws of personal scores, named and tabulated for users."""

import numpy as np
import polars as pl

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import rated_rows
from raysamplers.engine.contract import Arrays, Job, Snapshot
from raysamplers.families.shared.snapshots import kept_steps
from raysamplers.families.thurstone.options import ThurstoneOptions
from raysamplers.families.thurstone.personal.answers import MOST_LEVELS
from raysamplers.families.thurstone.personal.directions import describe
from raysamplers.families.thurstone.personal.sampler import KEPT, PersonalSampler
from raysamplers.posterior.probes import of_predictions
from raysamplers.posterior.results import Results
from raysamplers.posterior.summaries import effects, intervals, overall_order, ranks_of

_DIMS = {"rho": ["cluster", "item"], "score": ["cluster", "item"], "effect": ["cluster", "covariate"]}


def results(model: ThurstoneOptions, data: Rankings, job: Job, snapshot: Snapshot) -> Results:
    """See `Family.results`."""
    sampler, (covariates, answered), raw = job.sampler, job.context, snapshot.draws
    assert isinstance(sampler, PersonalSampler)
    score = raw["score"][:, :, None]
    draws = {
        "rho": np.stack([ranks_of(own) for own in score]),
        "score": score,
        "taste_sd": raw["taste_sd"][..., 0],
    }
    found = Results(draws, {}, notes=[*covariates.notes, *_notes(data, sampler)], settled=True)
    pooled = score.reshape(-1, 1, data.n_items)
    found.tables["overall"] = overall_order(pooled[:, 0], found.pooled_rho[:, 0], data.items)
    found.tables["scores"] = intervals(pooled, cluster=range(1, 2), item=data.items)
    if covariates.names:
        draws["effect"] = raw["effect"][:, :, None, : len(covariates.rotation)] @ covariates.rotation
        found.coords["covariate"] = covariates.names
        found.tables["effects"] = effects(
            np.concatenate(draws["effect"]), cluster=range(1, 2), covariate=covariates.names
        )
        found.notes.append("An effect is the change in score for one standard deviation of its covariate.")
    found.dims = {name: _DIMS.get(name, []) for name in draws}
    found.monitored = [name for name in draws if name != "rho"]  # ranks follow from the scores
    found.arrays = _arrays(sampler, snapshot)
    found.tables |= describe(found.arrays, data, pooled.mean(axis=0)[0], answered)
    found.probes = _probes(data, sampler, raw["witnessed"])
    return found


def _arrays(sampler: PersonalSampler, snapshot: Snapshot) -> Arrays:
    """The snapshots as (chain, snapshot, ...), oldest first, and what else it takes to place a ranker."""
    first = snapshot.parameters[0]
    room = len(first["kept_traits"])
    columns = kept_steps(int(first["steps"][0]), room) % room
    kept = {
        name: np.stack([chain[f"kept_{name}"][columns] for chain in snapshot.parameters]) for name in KEPT
    }
    fixed = {"levels": sampler.levels, "cuts": sampler.cuts, "middle": np.array([sampler.spec.middle])}
    return kept | sampler.pattern._asdict() | fixed


def _probes(data: Rankings, sampler: PersonalSampler, witnessed: np.ndarray) -> pl.DataFrame:
    items, rankers = data.items, data.labels
    asked = [
        (f"for ranker {rankers[int(row)]!r}", items[a], items[b]) for row, a, b in sampler.spec.witnesses
    ]
    orders = of_predictions([f"{a!r} before {b!r} {who}" for who, a, b in asked], witnessed[..., 0])
    ratings = of_predictions([f"the rating of {a!r} {who}" for who, a, _ in asked], witnessed[..., 1])
    return pl.concat([orders, ratings]) if len(sampler.levels) else orders


def _notes(data: Rankings, sampler: PersonalSampler) -> list[str]:
    notes = ["Each ranker has scores of its own. The consensus is their average over the rankers."]
    if rated_rows(data).any() and not len(sampler.levels):
        notes.append(
            f"Cut points need 2 to {MOST_LEVELS} levels on one scale, so only the ratings' order counts."
        )
    return notes
