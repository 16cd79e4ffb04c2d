"""The further terms of the regression on the latent scores: covariates of answers and of rankers, and ties.

    z = score[item] + ranker's covariates . ranker_effect[:, item] + answer's covariates . answer_effect + noise

Two latent scores tie if they are less than `margin` apart. Samplers work with standardised covariates.
"""

from typing import NamedTuple

import numpy as np

from raysamplers.data.background import Coding, coding_of
from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import answer_values
from raysamplers.data.storage import Kind
from raysamplers.data.weights import as_counts
from raysamplers.engine.contract import Arrays
from raysamplers.posterior.results import Results
from raysamplers.posterior.summaries import effects, intervals, overall_order

ANSWER_SD = 2.5  # of the normal prior on an answer covariate's effect
RANKER_PRIOR = (3.0, 0.2)  # on the spread of one ranker covariate's effects over the items: see `draw_sd`
LOG_MARGIN = (-0.7, 1.0)  # the mean and the standard deviation of its normal prior

_DIMS = {
    "rho": ["cluster", "item"],
    "score": ["cluster", "item"],
    "effect": ["cluster", "covariate"],
    "constant": ["item"],
    "answer_effect": ["answer_covariate"],
    "ranker_effect": ["ranker_covariate", "item"],
}


class Terms(NamedTuple):
    """Those that one data set has."""

    ties: bool
    answers: list[str]
    answer_mean: np.ndarray  # of the entries that are not pairs
    answer_sd: np.ndarray
    rankers: Coding
    cycles: bool  # like a term, they make each pair a judgement of its own

    def __bool__(self) -> bool:
        return self.ties or self.cycles or bool(self.answers or self.rankers.columns)

    def of_entries(self, data: Rankings) -> np.ndarray:
        """(entry, answer covariate), standardised. For a pair it is the first item's lead."""
        values = answer_values(data, self.answers)
        return (
            (values - self.answer_mean * ~_paired(data)[:, None]) / self.answer_sd if self.answers else values
        )

    def of_rows(self, data: Rankings) -> np.ndarray:
        """(row, ranker covariate), standardised."""
        return self.rankers.standardised(data.ranker_covariates, data.n_rows)


def terms_of(data: Rankings) -> Terms:
    """All that the data has."""
    names, mean, sd = data.answer_covariates, np.zeros(0), np.zeros(0)
    if names:
        values, listed = answer_values(data, names), ~_paired(data)
        mean = values[listed].sum(axis=0) / max(listed.sum(), 1)
        sd = np.sqrt(np.square(values - mean * listed[:, None]).mean(axis=0))
    rankers = coding_of(data.ranker_covariates, as_counts(data).entries.count)
    sd = np.where(sd > 1e-12 * np.abs(mean), sd, np.inf)
    return Terms(bool(data.tied.any()), names, mean, sd, rankers, data.has_cycles)


def _paired(data: Rankings) -> np.ndarray:
    return np.repeat(data.entries.kind == Kind.PAIRS, np.diff(data.entries.start))


def tabulated(data: Rankings, draws: Arrays, raw: Arrays, covariates: list[str], notes: list[str]) -> Results:
    """The results of one cluster, given its public `draws` and the `raw` ones of the terms."""
    terms, one = terms_of(data), range(1, 2)
    found = Results(draws, {}, notes=[*notes, *terms.rankers.notes], settled=True)

    def pooled(name: str) -> np.ndarray:
        return draws[name].reshape(-1, *draws[name].shape[2:])

    found.tables["overall"] = overall_order(pooled("score")[:, 0], found.pooled_rho[:, 0], data.items)
    found.tables["scores"] = intervals(pooled("score"), cluster=one, item=data.items)
    if covariates:
        found.coords["covariate"] = covariates
        found.tables["effects"] = effects(pooled("effect"), cluster=one, covariate=covariates)
        found.notes.append("An effect is the change in score for one standard deviation of its covariate.")
    if terms.ties:
        draws["margin"] = raw["margin"][..., 0]
    varies = np.isfinite(terms.answer_sd)
    if varying := [name for name, own in zip(terms.answers, varies, strict=True) if own]:
        draws["answer_effect"] = (raw["answer_effect"] / terms.answer_sd)[..., varies]
        found.coords["answer_covariate"] = varying
        found.tables["answer_effects"] = effects(pooled("answer_effect"), covariate=varying)
    found.notes += [
        f"Answer covariate {name!r} never varies, so it was left out."
        for name in terms.answers
        if name not in varying
    ]
    if names := terms.rankers.names:
        each = raw["ranker_effect"] / terms.rankers.sd[:, None].astype(raw["ranker_effect"].dtype)
        draws["ranker_effect"], found.coords["ranker_covariate"] = (
            each - each.mean(axis=-1, keepdims=True),
            names,
        )
        found.tables["ranker_effects"] = effects(pooled("ranker_effect"), covariate=names, item=data.items)
        found.notes.append("The consensus is that of a ranker with average covariates.")
    if terms and ((data.entries.kind == Kind.PAIRS) & (np.diff(data.entries.start) > 1)).any():
        found.notes.append("Each pair is a judgement of its own, even where one ranker gave several.")
    if terms or "taste_sd" in draws:  # in such data, some items are far better known than others
        found.details["order"] = "mean"
    found.dims = {name: _DIMS.get(name, []) for name in draws}
    found.monitored = [name for name in draws if name != "rho"]  # ranks follow from the scores
    return found
