"""A ranker's taste and cut points under each snapshot of the items. A run keeps none, so they are drawn again."""

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.tasks import repeating
from raysamplers.engine.contract import Arrays
from raysamplers.families.thurstone.options import ThurstoneOptions
from raysamplers.families.thurstone.personal.answers import make_answers
from raysamplers.families.thurstone.personal.patterns import Pattern
from raysamplers.families.thurstone.personal.sampler import KEPT, Observed, PersonalBlock
from raysamplers.families.thurstone.personal.state import RANKED, RATED, Spec
from raysamplers.families.thurstone.terms import terms_of
from raysamplers.kernels.rng import stream_key
from raysamplers.posterior.results import Selection
from raysamplers.posterior.scoring import Known, Scorer, Scores
from raysamplers.posterior.summaries import evenly

_BURN_IN = 10  # times the turns between two snapshots
_TURNS_RATED, _TURNS = 2, 10  # ratings pin their latent scores, so those are soon forgotten
_TURNS_OF_ALL = 60  # at least. With few rankers, snapshots differ much, and a ranker is slow to follow
_TELLING_ITEMS = 1000


def scorer(model: ThurstoneOptions, asked: Selection) -> Scorer:
    """See `Family.scorer`."""
    arrays = asked.results.arrays
    chains, snapshots, n, size = arrays["traits"].shape
    at = np.divmod(evenly(chains * snapshots, asked.size), snapshots)
    traits, levels = arrays["traits"][at].astype(np.float32), arrays["levels"]
    pattern, key = Pattern(arrays["basis"], arrays["moments"]), stream_key(asked.seed, "tastes")
    terms = terms_of(asked.data)
    known = 1 + len(terms.rankers.columns)
    spec = _bare_spec(arrays, n, size, known)
    maps = _maps(traits, asked) if model.factors else [np.eye(size + 1, size)] * len(traits)

    # The turns follow from the fit, so that a ranker's result does not depend on who is asked with it.
    turns = max(_TURNS_RATED if len(levels) > 2 else _TURNS, _TURNS_OF_ALL // asked.data.n_rankers)

    def parameters(sample: int) -> Arrays:
        stored = {name: arrays[name][at[0][sample], at[1][sample]] for name in KEPT[1:]}
        unused = {
            "effects": np.zeros((size, 0)),
            "trait_sd": np.zeros((size, 3)),
            "shift": np.zeros(size),
            "margins": np.zeros(0),
        }
        return {
            name: own.astype(np.float64) for name, own in (stored | {"traits": traits[sample]}).items()
        } | unused

    def score(rankers: Rankings, rows: np.ndarray) -> Scores:
        answers, tasks, rows = (
            make_answers(rankers, levels, pattern, terms),
            repeating(rankers),
            np.array(rows, np.int64),
        )
        block = PersonalBlock(spec, Observed(answers, rows, np.arange(len(rows))), key, arrays["cuts"], known)
        state, trail = block.state, list[Arrays]()
        for sample, change in enumerate(maps):
            moved = np.einsum("ab,rb->ra", change, state["taste"])
            state["taste"][:], state["cuts"][:] = moved[:, :-1], state["cuts"] - moved[:, -1:]
            block.update(parameters(sample), sample, turns * (1 if sample else _BURN_IN))
            z = np.empty(len(state["z"]), np.float32)
            z[np.repeat(block.members.start[:-1], np.diff(block.members.start)) + state["holder"]] = state[
                "z"
            ]
            trail.append({"z": z} | {name: state[name].astype(np.float32) for name in ("taste", "cuts")})
        tastes, cuts, z = (np.stack([own[name] for own in trail], axis=1) for name in ("taste", "cuts", "z"))
        row = np.repeat(np.arange(len(rows)), np.diff(answers.start))
        item = answers.items[answers.item]
        rated, ranked = (answers.form[row] == form for form in (RATED, RANKED))
        # The latent scores of one task say nothing more of the next.
        z, ranked = z[~tasks[row[ranked]]], ranked & ~tasks[row]
        ratings = Known.of(row[rated] * n + item[rated], answers.level[rated])
        return Scores(
            tastes, cuts, answers.form == RATED, ratings, Known.of(row[ranked] * n + item[ranked], z)
        )

    margin, effects = arrays["margin"][at].sum(axis=1), arrays["answer_effect"][at] / terms.answer_sd
    return Scorer(traits, levels, score, margin, terms.answers, terms.answer_mean, effects)


def _bare_spec(arrays: Arrays, n: int, size: int, known: int) -> Spec:
    """As much as the rankers' half reads."""
    entries, nothing = arrays["links"].shape[-1], np.zeros((0, 3), np.int64)
    priors = np.zeros((size, 3, 2)), np.zeros((entries, entries), np.int8), np.zeros((entries, 2, 2))
    features, middle = known + arrays["moments"].shape[1], int(arrays["middle"][0])
    return Spec(
        np.zeros((0, n)), np.zeros(0, np.int64), np.zeros(n), *priors, features, middle, 0.0, 0, nothing
    )


def _maps(traits: np.ndarray, asked: Selection) -> list[np.ndarray]:
    """For each snapshot, what takes a taste under the one before to a taste and an offset that give like scores.

    The factors' axes turn between snapshots. This only gives the ranker a good start, and the ridge keeps it tame.
    """
    number = {item: at for at, item in enumerate(asked.data.items)}
    telling = [number[item] for item in asked.results.tables["item_map"]["item"][:_TELLING_ITEMS]]
    own = np.pad(traits[:, telling].astype(np.float64), ((0, 0), (0, 0), (0, 1)), constant_values=1)
    square = np.einsum("sia,sib->sab", own, own) + 1e-2 * np.eye(own.shape[2])
    return list(np.linalg.solve(square, np.einsum("sia,sib->sab", own, np.roll(own, 1, axis=0)[:, :, :-1])))
