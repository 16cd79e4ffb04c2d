"""A complete family outside the package: the Plackett-Luce model for complete and top-k lists.

Every item has a skill with a gamma prior. A ranker picks one item after another, in proportion to the skills of those
that are left. That is a race of exponential times, and given the times the skills are gamma again (Caron and Doucet
2012). docs/architecture.md explains each part.
"""

from dataclasses import dataclass, replace

import numpy as np

import raysamplers as rs
from raysamplers import extend as ex

TICKS = 2.0**30  # times are added up as integers, so that the sum does not depend on the shards


@ex.kernel
def race(
    entries: ex.Entries, first: int, skill: np.ndarray, heat: float, key: int, sweep: int, rng: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Draws every ranker's times. Returns how often each item was picked, and how long it was in the race."""
    picks, exposure, total = np.zeros(len(skill), np.int64), np.zeros(len(skill), np.int64), skill.sum()
    for row in range(len(entries.count)):
        ex.restart(rng, key, sweep, first + row)
        listed = entries.item[entries.start[row] : entries.start[row + 1]][: len(skill) - 1]
        left, clock = total, 0
        for item in listed:
            clock += int(TICKS * ex.gamma(rng, heat * entries.count[row] + 1e-12) / left)
            left -= skill[item]
            picks[item] += entries.count[row]
            exposure[item] += clock
        exposure += clock  # the others stay in the race to the end
        exposure[listed] -= clock
    return picks, exposure


@ex.kernel
def against_chance(entries: ex.Entries, skill: np.ndarray) -> float:
    """The log-likelihood, less that of equal skills."""
    total = 0.0
    for row in range(len(entries.count)):
        left = skill.sum()
        for place, item in enumerate(
            entries.item[entries.start[row] : entries.start[row + 1]][: len(skill) - 1]
        ):
            total += entries.count[row] * np.log(skill[item] / left * (len(skill) - place))
            left -= skill[item]
    return total


class Times(ex.Block):
    """The rankers' half. The times are drawn afresh in each sweep, so there is no state to keep."""

    def __init__(self, entries: ex.Entries, first: int, heat: float, key: int) -> None:
        self.entries, self.first, self.heat, self.key = entries, first, heat, key
        self.rng, self.state = ex.new_stream(), {}

    def update(self, parameters: ex.Arrays, sweep: int) -> ex.Arrays:
        picks, exposure = race(
            self.entries, self.first, parameters["skill"], self.heat, self.key, sweep, self.rng
        )
        return {"picks": picks, "exposure": exposure}


@dataclass
class Skills(ex.Sampler):
    """The clusters' half."""

    shape: float
    n: int
    seed: int
    heat: float = 1.0

    recorded = ("skill",)
    temperable = True

    def start(self, chain: int) -> ex.Arrays:
        return {
            "skill": np.random.default_rng(ex.stream_key(self.seed, "start", chain)).lognormal(size=self.n)
        }

    def observe(self, rankers: rs.Rankings, first: int) -> tuple[ex.Entries, int]:
        return rankers.entries, first

    def block(self, observed: tuple[ex.Entries, int], chain: int, parameters: ex.Arrays) -> Times:
        return Times(*observed, self.heat, ex.stream_key(self.seed, "times", chain))

    def update_clusters(
        self, parameters: ex.Arrays, statistics: list[ex.Arrays], chain: int, first: int, sweep: int
    ) -> None:
        picks, exposure = (sum(shard[name] for shard in statistics) for name in ("picks", "exposure"))
        rng = np.random.default_rng(ex.stream_key(self.seed, "skills", chain, sweep))
        skill = rng.gamma(self.shape + self.heat * picks) / (1 + exposure / TICKS)
        # The data say nothing about the skills' total, so it is drawn from its prior.
        parameters["skill"][:] = skill / skill.sum() * rng.gamma(self.n * self.shape)

    def heated(self, heat: float) -> "Skills":
        """Optional, with `log_weights`: the likelihood to a power, for tempering and the evidence."""
        return replace(self, heat=heat)

    def log_weights(self, block: ex.Block, parameters: ex.Arrays, heats: np.ndarray) -> np.ndarray:
        assert isinstance(block, Times)
        return heats * against_chance(block.entries, parameters["skill"])


@dataclass(frozen=True, repr=False)
class PlackettLuce(rs.Model):
    """The model as users see it."""

    shape: float = ex.option(1.0, "Shape of the gamma prior on each skill.")

    name = "plackett-luce"

    def __post_init__(self) -> None:
        if not self.shape >= 1:
            raise rs.InputError(f"shape must be at least 1, not {self.shape!r}.")

    def validate(self, data: rs.Rankings) -> None:
        entries = data.entries
        in_turn = np.arange(len(entries.item)) - np.repeat(entries.start[:-1], np.diff(entries.start))
        stated = np.diff(entries.start) > 0
        if (entries.kind[stated] != ex.Kind.POSITIONS).any() or (entries.place != in_turn).any():
            raise rs.InputError(
                "PlackettLuce takes complete and top-k lists without ties. Use Wand or Mallows."
            )

    def prepare(self, data: rs.Rankings, tuning: int, session: ex.Session, chains: int) -> ex.Job:
        return ex.Job(Skills(self.shape, data.n_items, session.seed), data)

    def results(self, data: rs.Rankings, job: ex.Job, snapshot: ex.Snapshot) -> ex.Results:
        skill = snapshot.draws["skill"][:, :, None]  # one cluster
        draws = {"skill": skill / skill.sum(axis=3, keepdims=True), "rho": ex.ranks_of(skill)}
        # The ranks follow from the skills, so R-hat of the skills vouches for a rank that never moves.
        return ex.Results(
            draws, {name: ["cluster", "item"] for name in draws}, monitored=["skill"], settled=True
        )

    def imputer(self, draws: ex.Selection, fitted: bool) -> ex.Impute:
        skill = draws["skill"][:, 0]

        def impute(rankers: rs.Rankings, rows: np.ndarray) -> np.ndarray:
            self.validate(rankers)
            times = np.empty((len(rows), *skill.shape))
            for own, row, listed in zip(times, rows, _lists(rankers), strict=True):
                own[:] = np.random.default_rng(ex.stream_key(draws.seed, "predict", row)).exponential(
                    1 / skill
                )
                own[:, listed] = np.arange(-len(listed), 0)
            return ex.ranks_of(-times) - 1

        return impute

    def likelihood(self, draws: ex.Selection) -> ex.Weigh:
        skill = draws["skill"][:, 0]

        def weigh(rankers: rs.Rankings, rows: np.ndarray, effort: int) -> tuple[np.ndarray, np.ndarray]:
            values = np.empty((len(rows), len(skill)))
            for own, listed in zip(values, _lists(rankers), strict=True):
                picked = skill[:, listed]
                own[:] = np.log(picked / (1 - picked.cumsum(axis=1) + picked)).sum(axis=1)
            return values, np.zeros_like(values)

        return weigh


def _lists(rankers: rs.Rankings) -> list[np.ndarray]:
    return np.split(rankers.entries.item, rankers.entries.start[1:-1])
