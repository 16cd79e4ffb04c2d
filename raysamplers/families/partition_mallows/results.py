"""Raw draws and modes, named and tabulated for users."""

from dataclasses import replace

import numpy as np
import polars as pl

from raysamplers.data.rankings import Rankings
from raysamplers.engine.contract import Arrays, Job, Snapshot
from raysamplers.engine.session import Session
from raysamplers.engine.workers import copied
from raysamplers.families.partition_mallows import neighbours, search
from raysamplers.families.partition_mallows.direct import DirectSampler
from raysamplers.families.partition_mallows.likelihood import Under
from raysamplers.families.partition_mallows.lists import order_of
from raysamplers.families.partition_mallows.options import PartitionOptions
from raysamplers.families.partition_mallows.sampler import GibbsSampler
from raysamplers.families.partition_mallows.setup import Context, set_up
from raysamplers.families.partition_mallows.state import Setting
from raysamplers.posterior.estimate import Modes
from raysamplers.posterior.results import Caveat, Results
from raysamplers.posterior.summaries import effects, with_fdr
from raysamplers.text import listed

_DIMS = {"rho": ["cluster", "item"], "is_relevant": ["item"], "position": ["item"], "effect": ["covariate"]}
_FEW_ANSWERS, _MOST_FINDINGS = 5, 3
_WEAK = 0.5  # a quality under which a list hardly parts the relevant items from the others


def _public(setting: Setting, raw: Arrays) -> Arrays:
    """One state, or draws of it, as users see it. `position` gives background items their mean rank."""
    role = raw["role"]
    named = {"is_relevant": (role >= 0).astype(np.int8)}
    if setting.law.bard:
        named["n_relevant"] = np.asarray((role >= 0).sum(axis=-1))
    else:
        middle = (role.shape[-1] + setting.spec.relevant + 1) / 2
        named |= {
            "position": np.where(role >= 0, role + 1, np.float32(middle)),
            "phi": raw["phi"][..., 0].copy(),
        }
    if setting.spec.hierarchical:
        named["gamma_rate"] = raw["rate"][..., 0].copy()
    return named | ({"effect": raw["effects"].copy()} if len(setting.spec.design) else {})


def results(model: PartitionOptions, data: Rankings, job: Job, snapshot: Snapshot) -> Results:
    """See `Family.results`."""
    sampler, context, raw = job.sampler, job.context, snapshot.draws
    setting = context.setting
    rho = np.empty_like(raw["role"])
    for chain, roles in enumerate(raw["role"]):
        # The model gives some items no order, so each draw orders them at random.
        within = np.random.default_rng([context.problem.seed, 4, chain]).random(roles.shape)
        rho[chain] = order_of(roles, within).argsort(axis=1) + 1
    draws = {"rho": rho[:, :, None], **_public(setting, raw), "mean_gamma": raw["mean_gamma"][..., 0].copy()}
    if not setting.spec.has_latents:
        draws["log_likelihood"] = raw["log_likelihood"][..., 0].copy()
    found = Results(draws, {name: _DIMS.get(name, []) for name in draws})
    found.monitored = [
        name for name in draws if name != "rho" and (setting.law.bard or name != "is_relevant")
    ]
    found.details["relevant"] = setting.spec.relevant
    moves = np.sum([parameters["moves"] for parameters in snapshot.parameters], axis=0)
    counted = zip(("redraw", "swap", "jump"), moves, strict=True)
    found.acceptance = {name: float(changed / tried) for name, (tried, changed) in counted if tried}
    quality = _quality(data, snapshot, job)
    found.quality = quality["mean"].to_numpy()
    found.tables = {
        "relevance": with_fdr(_relevance(setting, draws, context.problem)),
        "ranker_quality": quality,
    }
    if "effect" in draws:
        found.coords["covariate"] = context.problem.covariates
        found.tables["effects"] = effects(
            draws["effect"].reshape(-1, 1, draws["effect"].shape[2]),
            cluster=range(1, 2),
            covariate=context.problem.covariates,
        )
    found.tables |= context.tables
    unordered = (
        "Neither group of items has an order" if setting.law.bard else "Background items have no order"
    )
    found.notes = [
        f"{unordered}, so each draw ranks them at random, and their order in the "
        "consensus means nothing. The table relevance says which items are relevant.",
        *context.notes,
    ]
    sizes = np.diff(data.entries.start)
    if not setting.spec.hierarchical and np.median(sizes) < _FEW_ANSWERS:
        found.notes.append(
            "Most rankers give few answers, so their quality leans on its uniform prior. "
            "hierarchical=True (--hierarchical) learns that prior from the data."
        )
    if not setting.law.bard and (best := np.nanmax(found.quality, initial=0)) < _WEAK:
        text = (
            f"No ranker puts the relevant items much above the rest (the highest quality is {best:.2f}), so they may "
            "have been picked only for their steady order. If the lists order all items, use Thurstone() "
            "(--model thurstone)."
        )
        found.warnings.append(Caveat(text, "consensus"))
    found.details["direct"] = found.settled = isinstance(sampler, DirectSampler)
    if isinstance(sampler, GibbsSampler) and not snapshot.unchecked:
        weigher = context.problem.weigher(setting.spec.relevant, snapshot.kept)
        found.settled, missed = neighbours.check(weigher, raw)
        found.stuck = [_about_missed(one, data.items) for one in missed[:_MOST_FINDINGS]]
        found.warnings += _warnings(data, sampler, context, snapshot)
    return found


def _about_missed(found: neighbours.Finding, items: list[str]) -> str:
    item, relevant, ahead_of = found.event
    what = "is relevant" if relevant else "is background"
    what = what if ahead_of is None else f"comes before {items[ahead_of]!r}"
    return (
        f"{items[item]!r} {what} in {found.share:.1%} of the draws, but neighbouring states give that a "
        f"probability of about {found.probability:.2f} or more, so the chains are stuck. Compare with another seed."
    )


def _warnings(data: Rankings, sampler: GibbsSampler, context: Context, snapshot: Snapshot) -> list[str]:
    """On rankers who look random, and on a state that only one search found."""
    last, (law, spec) = copied(snapshot.parameters[0]), context.setting[:2]
    misfits = Under.state(law, last, spec.spam).misfits(sampler.lists(last))
    found, roles = _about_misfits(data, misfits), snapshot.draws["role"]
    only = roles[0, 0]
    if (roles == only).all() and sum(((end < 0) == (only < 0)).all() for end in context.searched) < 2:
        text = (
            "The relevant items never changed, and the short searches did not agree on them, so this may be a "
            "local mode. Check it against `map` with many starts, or against another seed."
        )
        found.append(Caveat(text, "consensus"))
    return found


def _about_misfits(data: Rankings, rows: list[int]) -> list[str]:
    if not rows:
        return []
    text = (
        f"The answers of {listed(data.labels.gather(rows).to_list())} look random, which no quality describes, "
        "so they can distort the relevant items. Leave out spam=0 (--spam 0) to allow for such rankers."
    )
    return [Caveat(text, "consensus", "parameters")]


def _quality(data: Rankings, snapshot: Snapshot, job: Job) -> pl.DataFrame:
    """The posterior mean and standard deviation of gamma, which is 0 for spam and null without answers."""
    sampler, spec, count = job.sampler, job.context.setting.spec, data.entries.count
    if isinstance(sampler, DirectSampler):
        moments = sampler.moments(snapshot.parameters[0])
    else:
        assert isinstance(sampler, GibbsSampler)
        sums = np.mean([chain["moments"] for chain in snapshot.parameters], axis=0)
        sweeps = snapshot.sweep - sampler.setting.spec.warmup
        moments = np.add.reduceat(sums, np.cumsum(count) - count) / count[:, None] / sweeps
    trust, mean, square = np.where(np.diff(data.entries.start) > 0, moments.T, np.nan)
    columns = {"ranker": data.labels, "mean": mean, "sd": np.sqrt(np.maximum(square - mean**2, 0))}
    columns |= {"spam": np.maximum(1 - trust, 0)} if spec.spam else {}
    return pl.DataFrame(columns).fill_nan(None)


def _relevance(setting: Setting, draws: Arrays, problem: search.Problem) -> pl.DataFrame:
    """The items by mean position, or in BARD by probability. A Borda count breaks exact ties."""
    columns = {"item": problem.data.items, "probability": draws["is_relevant"].mean(axis=(0, 1))}
    if not setting.law.bard:
        columns["mean_rank"] = draws["position"].mean(axis=(0, 1), dtype=np.float64)
    table = pl.DataFrame(columns)[problem.borda.argsort()]
    return table.sort(-pl.col("probability") if setting.law.bard else "mean_rank", maintain_order=True)


def estimate(model: PartitionOptions, data: Rankings, starts: int | None, session: Session) -> Modes:
    """See `Family.search`."""
    context = set_up(model, data, 0, session)
    setting, answered = context.setting, np.diff(data.entries.start) > 0
    solutions = []
    modes, misfits = search.modes(context.problem, setting.spec.relevant, starts or search.STARTS, session)
    for solution in modes:
        raw = solution.parameters
        named = {
            "rho": raw["rho"],
            **_public(setting, raw),
            "gamma": np.where(answered, raw["gamma"], np.nan),
        }
        solutions.append(replace(solution, parameters=named))
    best = solutions[0].parameters
    relevance = pl.DataFrame({"item": data.items, "relevant": best["is_relevant"] > 0})[
        best["rho"][0].argsort()
    ]
    quality = pl.DataFrame({"ranker": data.labels, "estimate": best["gamma"]}).fill_nan(None)
    tables = {"relevance": relevance, "ranker_quality": quality} | context.tables
    unordered = (
        "The model orders neither them nor the others"
        if setting.law.bard
        else "The model gives the others no order"
    )
    notes = [
        f"Ranks 1 to {best['is_relevant'].sum()} hold the relevant items. {unordered}; they follow a Borda count.",
        *context.notes,
    ]
    notes += map(str, _about_misfits(data, misfits))
    if setting.spec.has_latents or model.hierarchical:
        notes.append("The search is Monte Carlo EM, so the parameters carry some noise.")
    if solutions[0].standard_error:
        notes.append("The log-likelihood of answers that are neither complete nor top-k is estimated.")
    return Modes(solutions, False, notes, tables)
