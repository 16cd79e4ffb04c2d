"""Chooses a model from facts about the data, for whoever names none."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from raysamplers.data import rows
from raysamplers.data.rankings import Rankings
from raysamplers.data.tasks import repeating
from raysamplers.data.times import is_dated, suits_drift
from raysamplers.families.mallows.model import Mallows
from raysamplers.families.relevance.model import Relevance
from raysamplers.families.thurstone.model import Thurstone
from raysamplers.fitting.fit import Fit
from raysamplers.fitting.model import Model
from raysamplers.options import cluster_count

LONGEST_SHORT_LIST = 15  # items
MOST_REPEATS = 1_000_000  # rankers
RANKERS_A_FACTOR, _MOST_FACTORS = 5, 10


@dataclass(frozen=True)
class Facts:
    """What the table chooses by."""

    data: Rankings
    clusters: int

    @cached_property
    def answered(self) -> np.ndarray:
        """The rankers of each row who said anything."""
        return self.data.entries.count * ~rows.says_nothing(self.data)

    def most(self, which: np.ndarray) -> bool:
        """Whether these rows hold most of those rankers."""
        return bool(2 * self.answered @ which > self.answered.sum())

    @property
    def dated(self) -> bool:
        """Whether there are times, of answers that drifting scores can serve."""
        return self.clusters == 1 and is_dated(self.data) and suits_drift(self.data)

    @property
    def rated(self) -> bool:
        return self.has_tastes and self.most(rows.rated_rows(self.data))

    @property
    def has_tastes(self) -> bool:
        """Whether there are enough people to learn how they differ."""
        return bool(self.answered.sum() >= RANKERS_A_FACTOR)

    @property
    def tasks(self) -> bool:
        """Whether people did tasks that share items, as in a best-worst survey."""
        return self.most(repeating(self.data))

    @property
    def pairs(self) -> bool:
        return rows.is_mostly_pairs(self.data)

    @property
    def many_judgements(self) -> bool:
        """Whether people judged a pair for each item or more, and not by reading them off a ranking."""
        many = np.diff(self.data.entries.start) >= self.data.n_items
        judged = self.data.has_cycles or bool(self.data.tied.any())
        return self.pairs and self.has_tastes and self.most(many) and judged

    @property
    def covariates(self) -> bool:
        """Whether there are any that would shape the consensus. Those of the rankers only describe clusters."""
        data = self.data
        return data.covariates is not None or (
            self.clusters == 1 and (bool(data.answer_covariates) or data.ranker_covariates is not None)
        )

    @property
    def top_lists(self) -> bool:
        """Whether every answer is a complete ranking or the top of one."""
        return not (self.answered @ ~rows.are_top_lists(self.data.entries))

    @property
    def repeated(self) -> bool:
        """Whether counts stand for far more rankers than there are rows. Thurstone gives each one latent scores."""
        return bool(self.answered.sum() - self.data.n_rows > MOST_REPEATS)

    @property
    def few_long_lists(self) -> bool:
        return self.data.n_items > max(self.answered.sum(), LONGEST_SHORT_LIST)


def _kendall(facts: Facts) -> Model:
    return Mallows("kendall", facts.clusters, mistakes=facts.data.has_cycles)


def _thurstone(facts: Facts) -> Model:
    return Thurstone(clusters=facts.clusters)


def _personal(facts: Facts) -> Model:
    """As many factors as the items and the people can tell apart; needless ones cost only time."""
    if facts.clusters > 1:
        return _thurstone(facts)
    room = min(round(math.sqrt(facts.data.n_items)) - 1, facts.answered.sum() // RANKERS_A_FACTOR)
    return Thurstone(factors=int(np.clip(room, 1, _MOST_FACTORS)))


class Rule(NamedTuple):
    """A row of the table. The first that applies is taken."""

    applies: Callable[[Facts], bool]
    model: Callable[[Facts], Model]
    why: str


RULES = (
    Rule(
        lambda facts: facts.clusters == 1 and rows.universe_of(facts.data) is not None,
        lambda facts: Relevance(),
        "the lists are the tops of a universe, and it finds the items that recur beyond chance",
    ),
    Rule(
        lambda facts: facts.clusters > 1 and facts.data.has_cycles,
        _kendall,
        "some rankers contradict themselves, which its groups allow for",
    ),
    Rule(
        lambda facts: facts.dated,
        lambda facts: Thurstone(drift=True),
        "the answers are dated, and it lets strength change",
    ),
    Rule(lambda facts: facts.rated, _personal, "the answers are ratings, and tastes differ"),
    Rule(
        lambda facts: facts.tasks or facts.many_judgements,
        _personal,
        "each person did several tasks, which it keeps together",
    ),
    Rule(lambda facts: facts.pairs, _thurstone, "the answers are pairs, and it knows how close each is"),
    Rule(lambda facts: facts.covariates, _thurstone, "it uses the covariates"),
    Rule(lambda facts: facts.clusters > 1, _kendall, "you asked for groups among rankings"),
    Rule(
        lambda facts: facts.repeated and not facts.top_lists,
        _kendall,
        "very many rankers repeat few answers, and it weighs each of those once",
    ),
    Rule(
        lambda facts: not facts.top_lists,
        _thurstone,
        "the answers have ties, gaps or unseen items, and it knows how far apart the items are",
    ),
    Rule(
        lambda facts: facts.few_long_lists,
        _thurstone,
        "there are few lists of many items, and it can be sure of some items and not of others",
    ),
    Rule(
        lambda facts: True,
        _kendall,
        "the answers are rankings, and its consensus agrees with the most stated preferences",
    ),
)


class Choice(NamedTuple):
    """A model, and the end of a sentence that says why."""

    model: Model
    why: str

    def line(self, otherwise: str) -> str:
        """What was chosen, why, and how to choose otherwise."""
        return f"Chose {self.model!r}, because {self.why}. For another model, {otherwise}."

    def searchable(self) -> "Choice":
        """For `map`. Personal scores have no mode to search for."""
        if isinstance(self.model, Thurstone) and (self.model.factors or self.model.drift):
            added = "factors, which have" if self.model.factors else "drift, which has"
            return Choice(replace(self.model, factors=0, drift=False), f"fit would add {added} no search")
        return self


def choose(data: Rankings, clusters: int | None = None) -> Choice:
    """The model for this data, with so many groups."""
    facts = Facts(rows.checked(data), 1 if clusters is None else cluster_count("clusters", clusters))
    rule = next(rule for rule in RULES if rule.applies(facts))
    return Choice(rule.model(facts), rule.why)


def fit(data: Rankings, clusters: int | None = None, **options: Any) -> Fit:
    """Chooses a model that suits the data, and fits it. `fit.model` is the choice, and the first note says why.

    Args:
        data: From `read`, or a constructor of `Rankings`.
        clusters: A number of groups to find among the rankers. `compare` helps to choose it.
        options: Those of `Model.fit`, such as `seed`, `out` and `time_limit`.
    """
    choice = choose(data, clusters)
    result = choice.model.fit(data, **options)
    result.notes.insert(0, choice.line("use its own fit, as in Mallows().fit(data)"))
    return result
