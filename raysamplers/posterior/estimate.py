"""`Estimate`: the outcome of a search for the mode."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from raysamplers.errors import InputError
from raysamplers.options import whole
from raysamplers.posterior import display, summaries


@dataclass(frozen=True)
class Solution:
    """One mode. `parameters` are named and shaped as one draw of `Fit.draws`, and include `rho`."""

    parameters: dict[str, np.ndarray]
    log_likelihood: float
    log_prior: float = 0.0  # up to a constant; zero for maximum likelihood
    standard_error: float = 0.0  # of the log-likelihood; zero if that is exact
    reached: int = 1


def distinct(solutions: list[Solution]) -> list[Solution]:
    """Best first, with solutions that differ only in the order of their clusters merged and counted."""
    groups: dict[tuple[bytes, ...], list[Solution]] = {}
    for solution in sorted(solutions, key=lambda found: -(found.log_likelihood + found.log_prior)):
        groups.setdefault(tuple(sorted(row.tobytes() for row in solution.parameters["rho"])), []).append(
            solution
        )
    return [
        Solution(**{**vars(group[0]), "reached": sum(found.reached for found in group)})
        for group in groups.values()
    ]


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """The result of `model.map`: the best solution found, and the distinct runners-up."""

    model: Any
    items: list[str]
    seed: int
    _solutions: list[Solution]
    optimal: bool = False
    """Whether the best solution is proven to be the optimum."""
    notes: list[str] = field(default_factory=list)
    tables: dict[str, pl.DataFrame] = field(default_factory=dict)
    """The summaries that only this model has, by name."""

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood of the best solution."""
        return self._solutions[0].log_likelihood

    @property
    def standard_error(self) -> float:
        """The Monte Carlo error of `log_likelihood`; zero if that is exact."""
        return self._solutions[0].standard_error

    @property
    def parameters(self) -> dict[str, np.ndarray]:
        """The best solution, named and shaped as one draw of `Fit.draws`."""
        return self._solutions[0].parameters

    def consensus(self, solution: int = 1) -> pl.DataFrame:
        """cluster, rank, item, for the best solution or a runner-up."""
        if whole("solution", solution) > len(self._solutions):
            raise InputError(f"solution must be from 1 to {len(self._solutions)}, not {solution}.")
        rho = self._solutions[solution - 1].parameters["rho"].astype(np.int64)
        table = summaries.grid(rho, "rank", cluster=range(1, len(rho) + 1), item=self.items)
        return table.select("cluster", "rank", "item").sort("cluster", "rank")

    def solutions(self) -> pl.DataFrame:
        """solution, log_likelihood, standard_error, log_prior, and how many starts `reached` it; best first."""
        names = ("log_likelihood", "standard_error", "log_prior", "reached")
        columns = {name: [getattr(found, name) for found in self._solutions] for name in names}
        return pl.DataFrame({"solution": range(1, len(self._solutions) + 1), **columns})

    def __repr__(self) -> str:
        return display.as_text(display.estimate_page(self))
