"""A short run before a fit. It finds where the scores lie, and whether the answers are strong enough to pin them."""

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.engine.contract import Arrays
from raysamplers.engine.workers import Chains
from raysamplers.families.thurstone.sampler import ThurstoneSampler
from raysamplers.families.thurstone.state import Spec
from raysamplers.kernels.rng import stream_key

_MOST_JOINT = 200  # items; the statistics of the joint moves grow with their square
_FEW = 8  # items and covariates
_LAG, _SLOW = 5, 0.5  # plain sweeps are too slow if a series keeps this correlation over this many of them
_FACTORS = (1 / 3, 3.0, 1 / 2, 2.0)
_NOISE = 0.5


def with_joint_moves(spec: Spec) -> Spec:
    """The same model, sampled with the moves that strong answers need, unless it has too many items."""
    return spec._replace(joint=True, passes=1) if len(spec.design) <= _MOST_JOINT else spec


def joint_is_free(spec: Spec) -> bool:
    """Whether the joint moves cost no more than the extra passes that they replace, as on small data."""
    return spec.passes > 1 and sum(spec.design.shape) <= _FEW


def run_pilot(shared: tuple[Spec, Rankings, int, int], start: Arrays) -> tuple[Arrays, bool]:
    """Settles with the joint moves, and goes on without. Returns the last parameters, and whether that was slow."""
    spec, data, seed, sweeps = shared
    seed, settling = stream_key(seed, "pilot"), sweeps // 4
    chain = Chains(ThurstoneSampler(with_joint_moves(spec), seed), data, 0, {0: start})
    chain.advance(0, np.full(settling, -1))
    chain.sampler = ThurstoneSampler(spec, seed)
    slow = _is_slow(chain.advance(settling, np.arange(sweeps - settling))[0], spec.component)
    return start | {name: chain.parameters[0][name] for name in ("score", "size", "variance")}, slow


def _is_slow(draws: Arrays, component: np.ndarray) -> bool:
    """Looks at scores within their components, whose free shifts would hide them, and at neighbours' gaps."""
    score = np.einsum("dc,dci->di", draws["size"], draws["score"])
    centres = np.array([np.bincount(component, draw) for draw in score]) / np.bincount(component)
    score = (score - centres[:, component])[:, np.lexsort((score.mean(axis=0), component))]
    clusters = np.count_nonzero(draws["size"], axis=1)
    series = np.column_stack([score, np.diff(score), np.log(draws["variance"]), clusters])
    series -= series.mean(axis=0)
    change = ((series[_LAG:] - series[:-_LAG]) ** 2).mean(axis=0)
    return bool((change < 2 * (1 - _SLOW) * (series**2).mean(axis=0)).any())


def dispersed(settled: Arrays, seed: int, chain: int) -> Arrays:
    """A chain's start. Half of the chains have every gap far too narrow, and the others far too wide."""
    rng, factor = np.random.default_rng(stream_key(seed, "start", chain)), _FACTORS[chain % len(_FACTORS)]
    score = factor * settled["score"] + rng.normal(0, _NOISE, settled["score"].shape)
    return settled | {"score": score, "variance": factor**2 * settled["variance"]}
