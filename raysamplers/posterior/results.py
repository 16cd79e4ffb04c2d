"""What a model hands to `Fit`. Everything here is stored in a run folder."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from raysamplers.data import weights
from raysamplers.data.rankings import Rankings
from raysamplers.engine.contract import Arrays

OUTPUTS = ("consensus", "clusters", "parameters")


class Caveat(str):
    """A warning that says which of the `OUTPUTS` it bears on. Predictions rest on them all."""

    outputs: tuple[str, ...]

    def __new__(cls, text: str, *outputs: str) -> "Caveat":
        caveat = super().__new__(cls, text)
        caveat.outputs = outputs or OUTPUTS
        return caveat


def outputs_of(warning: str) -> tuple[str, ...]:
    """Those that a warning bears on. Plain text bears on all."""
    return warning.outputs if isinstance(warning, Caveat) else OUTPUTS


@dataclass
class Results:
    """A model's output, with cluster labels aligned across draws and chains."""

    draws: Arrays
    """(chain, draw, ...). Every model gives `rho` (cluster, item): the consensus, as int16 ranks from 1."""

    dims: dict[str, list[str]]
    """The axes of each array of draws after chain and draw, such as `["cluster", "item"]`."""

    membership: np.ndarray | None = None
    """(row of the data, cluster) probabilities. None means one cluster."""

    quality: np.ndarray | None = None
    """One value per row of the data, higher for a more reliable ranker."""

    coords: dict[str, list[str]] = field(default_factory=dict)
    """Labels for axes other than cluster, item and ranker."""

    tables: dict[str, pl.DataFrame] = field(default_factory=dict)
    """Summaries that only this model has."""

    arrays: Arrays = field(default_factory=dict)
    """Whatever else the model needs in order to predict."""

    monitored: list[str] | None = None
    """The draws to diagnose. None means all."""

    acceptance: dict[str, float] = field(default_factory=dict)
    """For each kind of move, the share that changed the state after warm-up."""

    details: dict[str, Any] = field(default_factory=dict)
    """Facts worth recording, as JSON values: the normaliser's method and error, say."""

    notes: list[str] = field(default_factory=list)
    """Sentences that help to read the result."""

    warnings: list[str] = field(default_factory=list)
    """Sentences that give reasons to distrust the result, which a longer run would not cure.

    A `Caveat` counts against the outputs that it names, and plain text against all.
    """

    settled: bool = False
    """Whether ranks that never moved have passed a positive check, such as the posterior of neighbouring orders.

    Ranks that follow from continuous scores pass it when those scores are among the monitored draws.
    """

    stuck: list[str] = field(default_factory=list)
    """Sentences on what such a check found: probable orders that the chains visit too seldom, or never."""

    ending: str = ""
    """Why the run stopped before it converged, with a remedy. The engine sets this."""

    probes: pl.DataFrame | None = None
    """Diagnostics of the predictions themselves, which the engine adds if there are none and other draws fall short."""

    resampled: Arrays = field(default_factory=dict)
    """The pooled draws of refits to resamples of the people, on one axis, which the engine adds."""

    diagnostics: pl.DataFrame = field(default_factory=pl.DataFrame)
    """R-hat and ESS of the monitored draws, which the engine adds."""

    @property
    def clusters(self) -> range:
        """The clusters' numbers."""
        return range(1, self.draws["rho"].shape[2] + 1)

    @property
    def pooled_rho(self) -> np.ndarray:
        """(draw, cluster, item), over all chains."""
        return self.draws["rho"].reshape(-1, *self.draws["rho"].shape[2:])

    @property
    def leading_rho(self) -> np.ndarray:
        """Likewise, those on which pages rest their claims: the resampled ones, if there are any."""
        return self.resampled.get("rho", self.pooled_rho)

    @cached_property
    def orderless(self) -> list[int]:
        """The numbers of a mixture's clusters in which every item's 95% interval spans over half of the ranks."""
        rho = self.pooled_rho
        if rho.shape[1] == 1:
            return []
        lower, upper = np.quantile(rho[:: 1 + len(rho) // 1000], [0.025, 0.975], 0, method="inverted_cdf")
        return [int(at) + 1 for at in np.flatnonzero((upper - lower).min(axis=1) > (rho.shape[2] - 1) / 2)]

    def shares(self, data: Rankings) -> np.ndarray:
        """`membership`, also for one cluster."""
        return np.ones((data.n_rows, 1)) if self.membership is None else self.membership

    def cluster_shares(self, data: Rankings) -> np.ndarray:
        """Each cluster's share of the rankers."""
        return np.asarray(weights.shares(data) @ self.shares(data))

    def labels(self, data: Rankings) -> dict[str, list[str]]:
        """The labels of each labelled axis of the draws."""
        by_ranker = any("ranker" in dims for dims in self.dims.values())
        return {"item": data.items, **({"ranker": data.rankers} if by_ranker else {}), **self.coords}


@dataclass(frozen=True)
class Selection:
    """Evenly spaced draws of a fit to `data`, chain after chain. They repeat if the fit has too few."""

    data: Rankings
    results: Results
    size: int
    seed: int
    """For whatever is simulated under these draws."""

    def __getitem__(self, name: str) -> np.ndarray:
        """The chosen draws of this name, on one axis."""
        return self.results.draws[name][self.at]

    @property
    def at(self) -> tuple[np.ndarray, np.ndarray]:
        """The chain and the draw of each."""
        chains, draws = self.results.draws["rho"].shape[:2]
        return np.divmod(spaced(chains * draws, self.size), draws)


def spaced(total: int, count: int) -> np.ndarray:
    """`count` evenly spaced indices below `total`."""
    return (2 * np.arange(count) + 1) * total // (2 * count)
