"""The shared mixture chain on ballots, behind the engine's contract."""

import functools
import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import gammaln

from raysamplers.data.rankings import Rankings
from raysamplers.engine.contract import Arrays, Block
from raysamplers.engine.workers import copied
from raysamplers.families.mallows.ballots.density import BallotDensity, Given, fill, log_prior, total_distance
from raysamplers.families.mallows.clusters import log_z
from raysamplers.families.mallows.sampler import new_clusters
from raysamplers.families.mallows.state import ACCEPTED, LEAP, SWAP, TRIED, Curve, record
from raysamplers.families.mallows.summed.samplers import SummedSampler
from raysamplers.families.mallows.summed.scales import Stretch
from raysamplers.families.shared.mixture.chain import JUMPS, Chain, Plan, new_chain, sweep
from raysamplers.families.shared.mixture.posterior import Tally
from raysamplers.families.shared.mixture.search import Mode
from raysamplers.kernels.jit import loop
from raysamplers.kernels.rng import restart
from raysamplers.posterior.summaries import evenly

PATIENCE = 2  # with labels summed out a ladder reaches far, so a default fit turns to it early
JUMP, LOCAL = LEAP, SWAP  # their rows in `Clusters.moves`
_JUDGED = 50  # draws of each chain, for the memberships


def parameters_at(curve: Curve, mode: Mode) -> Arrays:
    """The usual parameters, at a mode."""
    rate, weight = np.exp(mode.point).T
    return new_clusters(curve, mode.rho, rate * mode.rho.shape[1], weight, 0.0)


def _point(parameters: Arrays) -> np.ndarray:
    return np.column_stack(
        [np.log(parameters["alpha"] / parameters["rho"].shape[1]), parameters["log_weight"]]
    )


@dataclass
class BallotSampler(SummedSampler):
    """Each chain starts where another search ended."""

    density: BallotDensity
    plan: Plan
    starts: list[Arrays]
    search: dict[str, int] = field(default_factory=dict)  # `Found.counts`, if the plan is to have all modes

    temperable, patience, move_names = True, PATIENCE, ("swap", "jump")

    def heated(self, heat: float) -> "BallotSampler":
        return replace(self, spec=self.spec._replace(heat=heat))

    def log_weights(self, block: Block, parameters: Arrays, heats: np.ndarray) -> np.ndarray:
        value = self.density.log_likelihood(parameters["rho"], _point(parameters))
        return np.asarray(heats * (value - self._log_chance))

    @functools.cached_property
    def _log_chance(self) -> float:
        ranks, n = self.density.lists.ranks, self.density.items
        return float(self.density.tally.counts @ (gammaln((ranks == n).sum(axis=0) + 1) - gammaln(n + 1)))

    def start(self, chain: int) -> Arrays:
        return copied(self.starts[chain % len(self.starts)])

    def log_odds(self, parameters: Arrays, others: np.ndarray, c: int = 0) -> np.ndarray:
        return self.density.gains(
            parameters["rho"], _point(parameters), c, np.array(others, np.int16, order="C")
        )

    def memberships(self, draws: Arrays) -> np.ndarray:
        """(chain, row, cluster) probabilities under the raw draws."""
        chains, kept, count = draws["alpha"].shape
        shares, used = np.zeros((chains, count, len(self.density.tally.counts))), evenly(kept, _JUDGED)
        for chain in range(chains):
            for draw in used:
                own = {name: values[chain, draw] for name, values in draws.items()}
                shares[chain] += self.density.memberships(own["rho"], _point(own)) / len(used)
        return shares.swapaxes(1, 2)[:, self.density.answer]

    def memory(self, rankers: Rankings) -> float:
        return 16.0 * (self.spec.n_clusters + 2) * len(self.density.tally.counts)

    def _run(self, run: Stretch) -> None:
        given, tally = self.density.given(), self.density.tally._replace(heat=float(self.spec.heat))
        chain = new_chain(run.clusters.rho, 2, len(tally.counts), run.rng)
        _run_sweeps(run, given, tally, self.plan, chain, given[1].rest.copy())


@loop
def _run_sweeps(
    run: Stretch, given: Given, tally: Tally, plan: Plan, chain: Chain, spare: np.ndarray
) -> None:
    clusters, now = run.clusters, chain.now
    count, n = clusters.rho.shape
    for step in range(len(run.slots)):
        restart(run.rng, run.key, run.first + step, 0)
        for c in range(count):  # afresh, so that the draws do not depend on where a call begins
            now.point[c, 0], now.point[c, 1] = math.log(clusters.alpha[c] / n), clusters.log_weight[c]
        jumped, tried, moved = sweep(fill, log_prior, given, tally, plan, chain)
        if run.first + step >= run.spec.warmup:
            clusters.moves[0, JUMP, TRIED] += JUMPS * (len(plan.rho) > 0)
            clusters.moves[0, JUMP, ACCEPTED] += jumped
            clusters.moves[0, LOCAL, TRIED] += tried
            clusters.moves[0, LOCAL, ACCEPTED] += moved
        for c in range(count):
            rate, clusters.log_weight[c] = math.exp(now.point[c, 0]), now.point[c, 1]
            clusters.alpha[c], clusters.log_z[c] = n * rate, log_z(run.curve, now.point[c, 0], rate)
            if run.slots[step] >= 0:
                members, weight = chain.trial.chances[c], math.exp(clusters.log_weight[c])
                for k in range(len(members)):
                    members[k] = tally.counts[k] * weight * now.chances[c, k] / chain.mixed[k]
                clusters.distance[c] = total_distance(given, now.rho[c], rate, members, spare)
        record(clusters, run.slots[step], run.trace)
