"""The draws of personal scores, named and tabulated for users."""

import numpy as np
import polars as pl

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import rated_rows
from raysamplers.engine.contract import Arrays, Job, Snapshot
from raysamplers.families.shared.snapshots import kept_steps
from raysamplers.families.thurstone.options import ThurstoneOptions
from raysamplers.families.thurstone.personal.answers import MOST_LEVELS, who_rated
from raysamplers.families.thurstone.personal.directions import describe
from raysamplers.families.thurstone.personal.sampler import KEPT, PersonalSampler
from raysamplers.families.thurstone.personal.state import COVARIATES, OWN
from raysamplers.families.thurstone.terms import tabulated
from raysamplers.posterior.choosing import fit_choices
from raysamplers.posterior.probes import of_predictions
from raysamplers.posterior.results import Results
from raysamplers.posterior.summaries import ranks_of


def results(model: ThurstoneOptions, data: Rankings, job: Job, snapshot: Snapshot) -> Results:
    """See `Family.results`."""
    sampler, context, raw = job.sampler, job.context, snapshot.draws
    covariates = context.covariates
    assert isinstance(sampler, PersonalSampler)
    score, spreads = raw["score"][:, :, None], raw["trait_sd"][:, :, 0]
    draws = {"rho": np.stack([ranks_of(own) for own in score]), "score": score}
    draws |= {"taste_sd": raw["taste_sd"][..., 0]} if model.factors else {"item_sd": spreads[..., OWN]}
    if covariates.names:
        draws["effect"] = raw["effect"][:, :, None, : len(covariates.rotation)] @ covariates.rotation
        draws |= {} if model.factors else {"effect_sd": spreads[..., COVARIATES]}
    found = tabulated(data, draws, raw, covariates.names, covariates.notes)
    found.arrays = _arrays(sampler, snapshot)
    if len(sampler.levels):
        context.choices = context.choices or fit_choices(who_rated(data, sampler.levels)).stored()
        found.arrays |= context.choices
    if model.factors:
        found.notes += _notes(data, sampler)
        found.tables |= describe(found.arrays, data, score.mean(axis=(0, 1))[0], context.answered)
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
