"""One start of the search for the mode.

Short bursts of the sampler find a mode. Where the likelihood is cheap and exact, the best one so far is then
disturbed and settled again, many times over. EM, with imputed rankings where answers are incomplete, finishes.
"""

from dataclasses import dataclass, replace

import numpy as np

from raysamplers.data.rankings import Rankings
from raysamplers.data.rows import same_answers
from raysamplers.engine.clock import Stretches
from raysamplers.engine.contract import Arrays
from raysamplers.engine.workers import advanced
from raysamplers.families.mallows import likelihood
from raysamplers.families.mallows.maximize import Scales, best_consensus
from raysamplers.families.mallows.misfit import misfits
from raysamplers.families.mallows.normalizers.curves import evaluate
from raysamplers.families.mallows.odds import MOST_SUMS, Imputations
from raysamplers.families.mallows.sampler import MallowsSampler, new_clusters
from raysamplers.families.mallows.state import Spec
from raysamplers.families.mallows.sweeps import first_rankings
from raysamplers.kernels.constraints import new_classes
from raysamplers.kernels.distances import distance_matrix
from raysamplers.kernels.rng import stream_key

BURST = 24  # sweeps after a disturbance
_CLEARLY_BETTER, _CLEARLY_WORSE, _FIRM_HOLD = 3.0, 7.0, 2.0  # log odds
_FEWEST_TO_PIN = 100  # latent rankings
_MOST_IMPUTED_RANKS = 20_000_000


@dataclass(frozen=True)
class Effort:
    """How hard one start tries."""

    sweeps: int  # in the first burst
    disturbances: int
    imputations: int  # per round of EM with incomplete answers; 0 skips that EM
    scored: bool = True
    scattered: bool = False  # whether one cluster begins at a disturbed guide
    rounds: int = 4  # of that EM, in which alpha moves slowly
    polished: bool = True  # whether EM follows on complete rankings


@dataclass(frozen=True)
class Problem:
    """What all starts share."""

    sampler: MallowsSampler
    data: Rankings
    guide: np.ndarray  # a first guess at the order
    effort: Effort


@dataclass(frozen=True)
class End:
    """Where a start ended. `score` is the log posterior if that is exact, and otherwise minus the misfit."""

    parameters: Arrays
    score: float
    held: bool = False
    """Whether imputed rankings keep the consensus from an order that is about as probable."""


def log_prior(spec: Spec, parameters: Arrays) -> float:
    """Up to a constant. Shapes below one have no mode, and count as one."""
    alpha, rho = parameters["alpha"], parameters["rho"]
    total = max(spec.alpha_shape - 1, 0) * np.log(alpha).sum() - spec.alpha_rate * alpha.sum()
    total += max(spec.psi - 1, 0) * (likelihood.log_weights(parameters) + np.log(len(alpha))).sum()
    if spec.prior_rate:
        total -= spec.prior_rate * distance_matrix(spec.metric, rho, spec.prior_rho[None]).sum()
    return float(total)


def run_start(problem: Problem, task: tuple[int, Arrays | None]) -> End:
    """Runs the start with this number, from given parameters or from its own."""
    return _Start(problem, *task).run()


class _Start:
    def __init__(self, problem: Problem, start: int, given: Arrays | None) -> None:
        spec = problem.sampler.spec._replace(warmup=2**62, tuning=2**62)
        self.sampler = replace(problem.sampler, spec=spec, seed=stream_key(problem.sampler.seed, "search"))
        self.spec, self.curve, self.effort = spec, self.sampler.curve, problem.effort
        self.start, self.sweep, self.pace = start, 0, Stretches()
        self.rng, self.scales = np.random.default_rng([self.sampler.seed, start]), Scales(spec, self.curve)
        self.units, self.guide = self.sampler.observe(problem.data, 0), problem.guide
        self.exact = likelihood.is_exact(spec, self.units)
        if self.effort.scattered:
            self.guide = self._scattered(problem.data.n_rankers)
        self.data, size = problem.data, problem.data.n_rows * problem.data.n_items
        self.pinned = len(self.units.latent_row) >= _FEWEST_TO_PIN and size <= MOST_SUMS
        count = spec.n_clusters
        rho = np.tile(np.argsort(self.guide), (count, 1))
        self.first = self._at(rho, np.full(count, self.scales.moderate()), np.full(count, 1 / count), 0.1)
        self.block = self.sampler.block(self.units, start, given or self.first)
        if given is not None:
            self.first = {name: values.copy() for name, values in given.items()}
        elif count > 1 or (start > 0 and not self.effort.scattered):
            self.first["rho"][:] = [self._some_ranking() for _ in range(count)]

    def run(self) -> End:
        best = self._burst(self.first, self.effort.sweeps)
        if self.effort.scattered and self.pinned:
            return self._unpinned(best)
        if self.effort.disturbances and self.exact:
            score = self._score(best)
            for _ in range(self.effort.disturbances):
                trial = self._burst(self._disturbed(best), BURST)
                if (trial_score := self._score(trial)) > score:
                    best, score = trial, trial_score
        if not len(self.units.latent_row) and self.effort.polished:
            best = self._polish(best, self.units.known, None)
        elif self.effort.imputations:
            if self.spec.n_clusters == 1 and self.start % 2:
                # Imputations resemble the consensus and can pin EM to it. Those at a small alpha do not.
                loose = self._at(best["rho"], best["alpha"] / 20, np.ones(1), best["mistake"][0])
                best["rho"] = self._polish(loose, *self._impute(loose))["rho"]
            for _ in range(self.effort.rounds):
                best = self._polish(best, *self._impute(best))
        return End(best, self._score(best) if self.effort.scored else 0.0)

    def _scattered(self, rankers: int) -> np.ndarray:
        """The guide, disturbed by more than the data leaves in doubt, with each group of items placed at random."""
        n, group = len(self.guide), self.spec.group
        doubt = self.rng.normal(0, 1.5 + 3 * n / np.sqrt(rankers), n)
        return np.argsort(np.argsort(self.guide) + doubt + self.rng.normal(0, n, n)[group])

    def _unpinned(self, parameters: Arrays) -> End:
        """Swaps neighbours at their odds with the latent rankings summed out, until none is clearly better.

        With hundreds of incomplete answers, one set of imputations defends whatever order it was drawn under.
        Estimated odds see past that, but give no exact move, so only the search uses them.
        """
        answer, held = same_answers(self.data)[1], False
        for _ in range(self.effort.sweeps // 8):
            imputations = Imputations(self.sampler, self.block, parameters, answer, self.sweep)
            (odds, _, hold), rho = imputations.of_neighbours(0, 2), parameters["rho"][0]
            held = bool(((odds > -_CLEARLY_WORSE) & (hold > _FIRM_HOLD)).any())
            order, free, self.sweep = np.argsort(rho), np.ones(len(rho), bool), imputations.sweep
            for p in np.argsort(-odds):
                if free[p : p + 2].all() and odds[p] > self.rng.logistic():
                    rho[order[p]], rho[order[p + 1]], free[p : p + 2] = p + 1, p, False
            parameters = self._burst(parameters, 8)
            if odds.max() < _CLEARLY_BETTER:
                break
        return End(parameters, 0.0, held)

    def _at(self, rho: np.ndarray, alpha: np.ndarray, tau: np.ndarray, mistake: float) -> Arrays:
        return new_clusters(self.curve, rho, alpha, tau, mistake)

    def _score(self, parameters: Arrays) -> float:
        if self.exact:
            return likelihood.log_likelihood(self.spec, self.units, parameters)[0] + log_prior(
                self.spec, parameters
            )
        entries, rho = self.units.entries, parameters["rho"]
        return -float(entries.count @ misfits(entries, rho, False, new_classes(rho.shape[1])).min(axis=1))

    def _some_ranking(self) -> np.ndarray:
        """A random ranker's answers, completed along the guide."""
        counts, work = self.units.entries.count, self.block.members.work
        row = np.searchsorted(np.cumsum(counts), self.rng.integers(counts.sum(), size=1), side="right")
        ranking, work.orders[0] = np.empty((1, len(self.guide)), np.int16), self.guide
        first_rankings(self.units.entries, row, np.zeros(1, np.int16), ranking, work)
        return ranking[0]

    def _burst(self, parameters: Arrays, sweeps: int) -> Arrays:
        """The last consensus of a short chain, with the other parameters averaged over its end."""
        if not sweeps:
            return parameters
        kept = min(8, (sweeps + 2) // 3)
        slots = np.maximum(np.arange(sweeps) - sweeps + kept, -1)
        draws = advanced(self.sampler, (self.block, parameters, self.start), self.sweep, slots, self.pace)
        self.sweep += sweeps
        tau = np.exp(draws["log_weight"] - draws["log_weight"].max()).sum(axis=0)
        return self._at(
            parameters["rho"], draws["alpha"].mean(axis=0), tau / tau.sum(), draws["mistake"].mean()
        )

    def _disturbed(self, parameters: Arrays) -> Arrays:
        rho, alpha = parameters["rho"].copy(), parameters["alpha"].copy()
        tau, (count, n) = np.exp(likelihood.log_weights(parameters)), rho.shape
        c, other = int(self.rng.integers(count)), int(self.rng.choice(count, p=tau))
        how = self.rng.random()
        if how < 0.25:  # start one cluster afresh
            rho[c], alpha[c], tau[c] = self._some_ranking(), np.median(alpha), 1 / count
            return self._at(rho, alpha, tau / tau.sum(), parameters["mistake"][0])
        if how < 0.5:  # split a large cluster, at the expense of another
            rho[c], alpha[c], tau[[c, other]] = rho[other], alpha[other], tau[other] / 2
        for _ in range(1 + self.rng.integers(2)):
            order = list(np.argsort(rho[c]))
            order.insert(self.rng.integers(n), order.pop(self.rng.integers(n)))
            rho[c] = np.argsort(order)
        return self._at(rho, alpha, tau / tau.sum(), parameters["mistake"][0])

    def _impute(self, parameters: Arrays) -> tuple[np.ndarray, np.ndarray]:
        """Draws of every unit's ranking and cluster at fixed parameters, as one weighted list."""
        statistics = self.block.members.statistics
        repeats = max(1, min(self.effort.imputations, _MOST_IMPUTED_RANKS // statistics.rankings.size))
        rankings, weights, mistakes = [], [], np.zeros(2)
        for repeat in range(-2, repeats):
            self.block.update(parameters, self.sweep)
            self.sweep += 1
            if repeat >= 0:
                rankings.append(statistics.rankings.copy())
                weights.append(statistics.weights / repeats)
                mistakes += statistics.mistakes
        if mistakes[1]:
            parameters["mistake"][:] = np.clip(mistakes[0] / mistakes[1], 1e-9, 0.5)
        return np.concatenate(rankings), np.concatenate(weights, axis=1)

    def _polish(self, parameters: Arrays, rankings: np.ndarray, imputed: np.ndarray | None) -> Arrays:
        """EM to convergence on known rankings, or one M-step on `imputed` weights."""
        spec, rho, alpha = self.spec, parameters["rho"].copy(), parameters["alpha"]
        tau, n = np.exp(likelihood.log_weights(parameters)), rho.shape[1]
        distances = distance_matrix(spec.metric, rho, rankings)
        for _ in range(50):
            weights, before = self._shares(distances, alpha, tau) if imputed is None else imputed, rho.copy()
            for c in range(len(rho)):
                with_prior = np.append(weights[c], spec.prior_rate * n / alpha[c])
                rho[c] = best_consensus(
                    spec.metric, np.vstack([rankings, spec.prior_rho]), with_prior, rho[c]
                )
            distances, start = distance_matrix(spec.metric, rho, rankings), alpha
            for _ in range(40):
                weights, last = self._shares(distances, alpha, tau) if imputed is None else imputed, alpha
                alpha = self.scales.best(weights.sum(axis=1), (weights * distances).sum(axis=1))
                tau = weights.sum(axis=1) + max(spec.psi - 1, 1e-9)
                tau /= tau.sum()
                if imputed is not None or np.allclose(alpha, last, rtol=2e-5):
                    break
            if imputed is not None or ((rho == before).all() and np.allclose(alpha, start, rtol=1e-3)):
                break
        return self._at(rho, alpha, tau, parameters["mistake"][0])

    def _shares(self, distances: np.ndarray, alpha: np.ndarray, tau: np.ndarray) -> np.ndarray:
        """(cluster, unit): the expected number of rankers."""
        units, rates = self.units, alpha / len(self.guide)
        logits = (np.log(tau) - evaluate(self.curve, rates))[:, None] - rates[:, None] * distances
        starts = np.concatenate([np.arange(len(units.single_row)), units.tally_start])
        sizes = np.diff(starts)
        counts = units.entries.count[np.concatenate([units.single_row, units.tally_row])]
        shares = np.exp(logits - np.repeat(np.maximum.reduceat(logits.max(axis=0), starts[:-1]), sizes))
        return shares * np.repeat(counts / np.add.reduceat(shares.sum(axis=0), starts[:-1]), sizes)
