"""Predictions and likelihoods for a fit with `terms` and without factors, from its public draws."""

import numpy as np
from scipy.special import log_ndtr

from raysamplers.data.rankings import Rankings
from raysamplers.data.storage import Kind
from raysamplers.families.thurstone.likelihood import Mixtures, weigh
from raysamplers.families.thurstone.terms import Terms, terms_of
from raysamplers.posterior.family import Weigh
from raysamplers.posterior.results import Selection
from raysamplers.posterior.scoring import Known, Scorer, Scores

_PAIR_VALUES = 2_000_000  # that are held at a time


def _unpacked(draws: Selection, terms: Terms) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For standardised covariates: the traits (draw, item, 1 + ranker covariate), answer effects and margin."""
    traits, effects = draws["score"][:, 0, :, None], np.zeros((draws.size, len(terms.answers)))
    if terms.rankers.columns:
        traits = np.concatenate(
            [traits, draws["ranker_effect"].transpose(0, 2, 1) * terms.rankers.sd], axis=2
        )
    if (varies := np.isfinite(terms.answer_sd)).any():
        effects[:, varies] = draws["answer_effect"] * terms.answer_sd[varies]
    return traits, effects, draws["margin"] if terms.ties else np.zeros(draws.size)


def _tastes(rankers: Rankings, terms: Terms) -> np.ndarray:
    return np.column_stack([np.ones(rankers.n_rows), terms.of_rows(rankers)])


def scorer(asked: Selection) -> Scorer:
    """See `Family.scorer`. Each pair is a judgement of its own, so a ranker's answers say nothing of its next."""
    terms = terms_of(asked.data)
    traits, effects, margin = _unpacked(asked, terms)

    def score(rankers: Rankings, rows: np.ndarray) -> Scores:
        tastes = np.broadcast_to(_tastes(rankers, terms)[:, None], (len(rows), asked.size, traits.shape[2]))
        none = np.zeros(0, np.int64)
        known = Known(none, none), Known(none, np.zeros((0, asked.size)))
        return Scores(tastes, np.zeros((len(rows), asked.size, 0)), np.zeros(len(rows), bool), *known)

    return Scorer(
        traits, np.zeros(0), score, margin, terms.answers, terms.answer_mean, effects / terms.answer_sd
    )


def likelihood(draws: Selection) -> Weigh:
    """See `Family.likelihood`."""
    terms, ids = terms_of(draws.data), np.ravel_multi_index(draws.at, draws.results.draws["rho"].shape[:2])
    traits, effects, margin = _unpacked(draws, terms)

    def weighed(rankers: Rankings, rows: np.ndarray, effort: int) -> tuple[np.ndarray, np.ndarray]:
        entries, tastes, added = rankers.entries, _tastes(rankers, terms), terms.of_entries(rankers)
        values, errors = np.zeros((2, len(rows), draws.size))
        owner = np.repeat(np.arange(len(rows)), np.diff(entries.start))
        pairs = np.flatnonzero(entries.kind[owner] == Kind.PAIRS)
        for part in np.array_split(pairs, 1 + len(pairs) * traits[:, 0].size // _PAIR_VALUES):
            apart = traits[:, entries.item[part]] - traits[:, entries.place[part]]
            lead = np.einsum("det,et->ed", apart, tastes[owner[part]]) + added[part] @ effects.T
            np.add.at(values, owner[part], _log_chance(lead, margin, rankers.tied[part]))
        for row in np.flatnonzero(entries.kind != Kind.PAIRS):
            own, score = slice(*entries.start[row : row + 2]), traits @ tastes[row]
            score[:, entries.item[own]] += effects @ added[own].T
            found = Mixtures(ids, np.ones((draws.size, 1)), np.ascontiguousarray(score[:, None], np.float64))
            one = rankers.take(range(row, row + 1)), rows[row : row + 1]
            values[row], errors[row] = weigh(*one, found, False, draws.seed, effort)
        return values, errors

    return weighed


def _log_chance(lead: np.ndarray, margin: np.ndarray, tied: np.ndarray) -> np.ndarray:
    found = log_ndtr((lead - margin) / np.sqrt(2))
    near, far = (log_ndtr((end - np.abs(lead[tied])) / np.sqrt(2)) for end in (margin, -margin))
    found[tied] = near + np.log(-np.expm1(far - near))
    return np.asarray(found)
