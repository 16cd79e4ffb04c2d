"""Sampling-importance-resampling (section 2.3), for one cluster of complete rankings."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from raysamplers.engine.contract import Arrays, Block
from raysamplers.engine.rankerless import RankerlessSampler
from raysamplers.families.angle.clusters import Clusters, new_clusters
from raysamplers.families.angle.hamiltonian import Particle, Posterior, new_particle
from raysamplers.families.angle.importance import log_weight
from raysamplers.families.angle.normalizer import Table, is_spherical, new_table
from raysamplers.families.angle.preconditioner import precondition
from raysamplers.kernels.casts import boolean, i64
from raysamplers.kernels.jit import loop
from raysamplers.kernels.rng import new_stream, restart, stream_key

CANDIDATES = 50_000
_MOST_PRECONDITIONED = 500  # items; here one preconditioner serves every candidate


@dataclass
class Resampler(RankerlessSampler):
    """Only the candidates' weights are kept, since each can be drawn again from its number."""

    posterior: Posterior
    normalizer: str
    seed: int

    recorded = Clusters._fields

    def __post_init__(self) -> None:
        weight = softmax(np.nan_to_num(self._draw(np.arange(CANDIDATES), 1)[1], nan=-np.inf))
        self.cumulative, self.effective = np.cumsum(weight)[:-1], float(1 / (weight**2).sum())

    def _draw(self, numbers: np.ndarray, kept: int) -> tuple[Arrays, np.ndarray]:
        """The last few of these candidates, and the log weights of all."""
        n, weights = len(self.posterior.resultant), np.empty(len(numbers))
        drawn = new_clusters(kept, n)
        work = new_particle(n, new_stream(), _MOST_PRECONDITIONED), new_table(n, self.normalizer)
        _draw_candidates(self.posterior, *work, stream_key(self.seed, "candidates"), numbers, drawn, weights)
        return drawn._asdict(), weights

    def start(self, chain: int) -> Arrays:
        return self._draw(np.searchsorted(self.cumulative, [0.5]), 1)[0]

    def advance(
        self, block: Block, parameters: Arrays, chain: int, first_sweep: int, slots: np.ndarray, draws: Arrays
    ) -> None:
        sweeps = range(first_sweep, first_sweep + len(slots))
        chances = [stream_key(self.seed, "resample", chain, sweep) / 2.0**63 for sweep in sweeps]
        for name, values in self._draw(np.searchsorted(self.cumulative, chances), len(slots))[0].items():
            parameters[name][0], draws[name][slots[slots >= 0], 0] = values[-1], values[slots >= 0]


@loop
def _draw_candidates(
    posterior: Posterior,
    particle: Particle,
    table: Table,
    key: int,
    numbers: np.ndarray,
    drawn: Clusters,
    weights: np.ndarray,
) -> None:
    if not is_spherical(table):
        precondition(posterior.prior, posterior.size, posterior.resultant, particle.affine, table)
    for k in range(len(numbers)):
        restart(particle.phase.rng, key, numbers[k], 0)
        weights[k] = log_weight(
            posterior, i64(1), boolean(True), drawn, k % len(drawn.kappa), particle, table
        )
