"""The model of personal scores written forwards, many draws at a time, with none of the sampler's arithmetic."""

import numpy as np
import polars as pl

import raysamplers as rs
from raysamplers.engine.session import local_session
from raysamplers.families.thurstone.personal.state import LINK_SDS, LINKS, OWN, RESIDUAL, SHRUNK
from raysamplers.families.thurstone.terms import ANSWER_SD, LOG_MARGIN


def sampler_for(model, data):
    with local_session(1) as session:
        return model.prepare(data, 0, session, 1).sampler


def draw_sds(priors, size, rng):
    df, scale = np.moveaxis(priors, -1, 0)
    finite = np.where(np.isfinite(df), df, 1e30)
    return scale * np.sqrt(finite / rng.chisquare(finite, (size, *df.shape)))


def draw(sampler, features, size, rng):
    """Parameters, tastes and cut points, each with the draws on its first axis."""
    spec, traits = sampler.spec, len(sampler.spec.trait_priors)
    trait_sd, profile_sd = draw_sds(spec.trait_priors, size, rng), draw_sds(spec.profile_priors, size, rng)
    effects = rng.normal(0, trait_sd[:, :, spec.part])
    own = rng.normal(0, trait_sd[:, None, :, OWN], (size, len(spec.share), traits))
    links = rng.normal(size=(size, *spec.links.shape))
    links *= np.array(LINK_SDS)[spec.links] + profile_sd[:, :, [LINKS]] * (spec.links == SHRUNK)
    links += sampler.start(0)["links"] * (spec.links == 0)
    profile = np.zeros((size, len(features), len(spec.links)))
    profile[:, :, : spec.features] = features
    for entry in range(spec.features, len(spec.links)):
        profile[:, :, entry] = rng.normal(
            (profile * links[:, [entry]]).sum(axis=2), profile_sd[:, [entry], RESIDUAL]
        )
    cuts = profile[:, :, spec.features + traits :]
    if cuts.size:
        rising = np.cumsum(np.exp(np.clip(cuts, -30, 15)) * (np.arange(cuts.shape[2]) > 0), axis=2)
        cuts = cuts[:, :, :1] + rising - rising[:, :, [spec.middle]]
    return {
        "traits": own + np.einsum("dtf,fi->dit", effects, spec.design),
        "effects": effects,
        "trait_sd": trait_sd,
        "links": links,
        "profile_sd": profile_sd,
        "taste": profile[:, :, spec.features : spec.features + traits],
        "cuts": cuts,
        "answer_effect": rng.normal(0, ANSWER_SD, (size, len(sampler.terms.answers))),
        "margin": rng.lognormal(*LOG_MARGIN, (size, int(sampler.terms.ties))),
    }


def scores(drawn):
    """(..., ranker, item)."""
    return np.einsum("...rt,...it->...ri", drawn["taste"], drawn["traits"])


def answers(kind, mean, cuts, rng):
    """Data of this kind from each ranker's scores, and the latent scores (ranker, item) that it shows."""
    n, z = mean.shape[1], rng.normal(mean)
    items = [f"i{item}" for item in range(n)]
    ranker, item = np.indices(mean.shape).reshape(2, -1)
    table = pl.DataFrame({"ranker": ranker, "item": pl.Series(items).gather(item)})
    rank = (-z).argsort(axis=1).argsort(axis=1).ravel() + 1
    shown = (ranker * 7 + item * (1 + ranker % 3)) % 5 > (ranker % 2)
    if kind == "ratings":
        stars = (z[:, :, None] > cuts[:, None]).sum(axis=2).ravel() + 1
        return rs.Rankings.from_ratings(table.with_columns(rating=stars).filter(shown), items), z
    if kind == "pairs":
        other = (item + 1 + ranker % (n - 1)) % n
        wins = rng.normal(mean[ranker, item] - mean[ranker, other], np.sqrt(2)) > 0
        winner, loser = (pl.Series(items).gather(own) for own in np.where(wins, [item, other], [other, item]))
        return rs.Rankings.from_pairs(table.with_columns(winner=winner, loser=loser), items), z
    table = table.with_columns(rank=rank)
    if kind == "grouped":
        return rs.Rankings.from_ranks(table.with_columns(group=item % 2), items, "unseen"), z
    return rs.Rankings.from_ranks(table.filter(np.isin(rank, [2, n - 1]) | (ranker % 2 == 0)), items), z


def with_terms(kind, mean, effect, margin, rng):
    """Likewise for "contests" or "tasks", with covariates. `effect` is per unit; the latent scores are per showing."""
    rankers, n = mean.shape
    ranker, task, place = np.indices((rankers, 4, 2 if kind == "contests" else 4)).reshape(3, -1)
    item, x = (
        (ranker + task + place * (1 + task % 2 * 4)) % n,
        np.cos(1.0 + 3 * ranker + 5 * task + 7 * place),
    )
    x -= x.mean()
    z, items = rng.normal(mean[ranker, item] + effect * x), [f"i{item}" for item in range(n)]
    table = pl.DataFrame(
        {"ranker": ranker, "group": task, "item": pl.Series(items).gather(item), "x": x, "z": z}
    )
    if kind == "contests":
        table = table.sort("z", descending=True).group_by("ranker", "group").agg(
            winner=pl.first("item"), loser=pl.last("item"), x=pl.first("x") - pl.last("x"),
            tie=pl.first("z") - pl.last("z") < margin,
        )  # fmt: skip
        data = rs.Rankings.from_pairs(
            table.sort("ranker", "group"), items, ties="keep", answer_covariates=["x"]
        )
    else:
        ends = [(pl.col("z") == end("z").over("ranker", "group")).cast(int) for end in (pl.max, pl.min)]
        table = table.with_columns(rank=2 - ends[0] + ends[1])
        data = rs.Rankings.from_ranks(table, items, "unseen", answer_covariates=["x"])
        z = table.sort("ranker", "group", "rank", "item")["z"].to_numpy()
    return data.with_ranker_covariates({"ranker": range(rankers), "age": np.sin(np.arange(rankers))}), z
