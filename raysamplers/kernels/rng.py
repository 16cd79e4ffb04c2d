"""Random streams keyed by where they are used, so that a draw never depends on who computes it.

A stream is an array of one uint64, advanced as in SplitMix64. `stream_key` names a chain or a task, and
`restart` moves a stream to the start that belongs to one sweep of one ranker or cluster.
"""

import hashlib
import math

import numpy as np

from raysamplers.kernels.casts import i64, u64
from raysamplers.kernels.jit import inline, routine

_STEP = u64(0x9E3779B97F4A7C15)


def stream_key(seed: int, *path: int | str) -> int:
    """A 63-bit key for a seed and a purpose, such as `stream_key(seed, "rankers", chain)`."""
    text = "/".join(str(part) for part in (seed, *path))
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), "little") >> 1


def new_stream(key: int = 0) -> np.ndarray:
    """A stream for compiled code. The padding keeps two threads' streams off one cache line."""
    return np.full(32, key, np.uint64)[16:17]


@inline
def mix(word: int) -> int:
    """A bijection of 64-bit words whose outputs look independent."""
    word = (word ^ (word >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> u64(27))) * u64(0x94D049BB133111EB)
    return word ^ (word >> u64(31))


@inline
def subkey(key: int, index: int) -> int:
    """The key of the `index`-th part of whatever `key` names."""
    return i64(mix(u64(key) + (u64(i64(index)) + u64(1)) * _STEP))


@inline
def restart(rng: np.ndarray, key: int, sweep: int, owner: int) -> None:
    """Moves the stream to the start for this sweep and its owner: a ranker or cluster, numbered over all shards."""
    rng[0] = u64(subkey(subkey(key, sweep), owner))


@inline
def bits(rng: np.ndarray) -> int:
    """64 random bits."""
    rng[0] += _STEP
    return mix(rng[0])


@inline
def to_uniform(word: int) -> float:
    """A uniform number strictly between 0 and 1, from 64 random bits."""
    return (i64(u64(word) >> u64(12)) + 0.5) * 2.0**-52


@inline
def uniform(rng: np.ndarray) -> float:
    """A uniform number strictly between 0 and 1."""
    return to_uniform(bits(rng))


@inline
def below(rng: np.ndarray, bound: int) -> int:
    """A uniform integer from 0 to `bound` - 1, with a bias under `bound` / 2**32."""
    return i64(((bits(rng) >> u64(32)) * u64(bound)) >> u64(32))


@inline
def exponential(rng: np.ndarray) -> float:
    """A standard exponential."""
    return -math.log(uniform(rng))


@inline
def accept(rng: np.ndarray, cost: float) -> bool:
    """True with probability min(1, exp(-cost)). Two bounds settle most cases without an exponential."""
    if cost <= 0.0:
        return True
    u = uniform(rng)
    if u * (1.0 + cost * (1.0 + cost * (0.5 + cost / 6.0))) >= 1.0:
        return False
    return u < 1.0 - cost or u < math.exp(-cost)


@routine
def normal(rng: np.ndarray) -> float:
    """A standard normal, by the polar method."""
    while True:
        x, y = 2.0 * uniform(rng) - 1.0, 2.0 * uniform(rng) - 1.0
        square = x * x + y * y
        if square < 1.0:
            return x * math.sqrt(-2.0 * math.log(square) / square)


@routine
def log_gamma(rng: np.ndarray, shape: float) -> float:
    """The logarithm of a Gamma(shape, 1) draw, which stays finite for tiny shapes (Marsaglia and Tsang)."""
    boost = math.log(uniform(rng)) / shape if shape < 1.0 else 0.0
    d = shape + (2.0 / 3.0 if shape < 1.0 else -1.0 / 3.0)
    while True:
        x = normal(rng)
        root = 1.0 + x / math.sqrt(9.0 * d)
        if root > 0.0:
            log_cube = 3.0 * math.log(root)
            if math.log(uniform(rng)) < 0.5 * x * x + d * (1.0 - root * root * root + log_cube):
                return math.log(d) + log_cube + boost


@routine
def gamma(rng: np.ndarray, shape: float) -> float:
    """A Gamma(shape, 1) draw."""
    return math.exp(log_gamma(rng, shape))


@routine
def beta(rng: np.ndarray, a: float, b: float) -> float:
    """A Beta(a, b) draw."""
    return 1.0 / (1.0 + math.exp(log_gamma(rng, b) - log_gamma(rng, a)))


@routine
def binomial(rng: np.ndarray, trials: int, chance: float) -> int:
    """A binomial draw in O(log trials): the median of the underlying uniforms settles half at a time."""
    successes = 0
    while trials > 48:
        half = trials // 2 + 1
        median = beta(rng, float(half), float(trials + 1 - half))
        if median < chance:
            successes, trials, chance = successes + half, trials - half, (chance - median) / (1.0 - median)
        else:
            trials, chance = half - 1, chance / median
    for _ in range(trials):
        successes += uniform(rng) < chance
    return successes


@routine
def categorical(rng: np.ndarray, log_weights: np.ndarray) -> int:
    """An index drawn in proportion to exp(log_weights). The array is overwritten with cumulative weights."""
    top, total = -math.inf, 0.0
    for k in range(len(log_weights)):
        top = max(top, log_weights[k])
    for k in range(len(log_weights)):
        total += math.exp(log_weights[k] - top)
        log_weights[k] = total
    target, chosen = uniform(rng) * total, 0
    for k in range(len(log_weights) - 1):
        chosen += log_weights[k] < target
    return chosen


@routine
def shuffle(rng: np.ndarray, values: np.ndarray) -> None:
    """Puts the values in a uniformly random order."""
    for k in range(1, len(values)):
        other = below(rng, k + 1)
        values[k], values[other] = values[other], values[k]
