"""`Estimate`: the outcome of a search for the mode."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl
from rich.console import Group, RenderableType

from raysamplers.errors import InputError
from raysamplers.options import whole
from raysamplers.posterior import summaries
from raysamplers.posterior.display import MOST_ROWS, as_text, cell, line, table
from raysamplers.text import counted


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
        orders = tuple(sorted(row.tobytes() for row in solution.parameters["rho"]))
        groups.setdefault(orders, []).append(solution)
    return [replace(group[0], reached=sum(found.reached for found in group)) for group in groups.values()]


@dataclass(frozen=True)
class Modes:
    """What a family's search found. The fields are those of `Estimate`."""

    solutions: list[Solution]
    optimal: bool = False
    notes: list[str] = field(default_factory=list)
    tables: dict[str, pl.DataFrame] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """The result of `model.map`: the best solution found, and the distinct runners-up.

    Attributes:
        model: The model that was searched.
        items: The labels, in the order of the parameters' item axes.
        seed: With which the search can be repeated.
        optimal: Whether the best solution is proven to be the optimum.
        notes: Sentences that help to read the result.
        tables: The summaries that only this model has, by name.
    """

    model: Any
    items: list[str]
    seed: int
    _solutions: list[Solution]
    optimal: bool = False
    notes: list[str] = field(default_factory=list)
    tables: dict[str, pl.DataFrame] = field(default_factory=dict)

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
        """A solution's orders: cluster, rank, item.

        Args:
            solution: 1 for the best, 2 for the runner-up, and so on.
        """
        if whole("solution", solution) > len(self._solutions):
            raise InputError(f"solution must be from 1 to {len(self._solutions)}, not {solution}.")
        rho = self._solutions[solution - 1].parameters["rho"].astype(np.int64)
        ranks = summaries.grid(rho, "rank", cluster=range(1, len(rho) + 1), item=self.items)
        return ranks.select("cluster", "rank", "item").sort("cluster", "rank")

    def solutions(self) -> pl.DataFrame:
        """solution, log_likelihood, standard_error, log_prior, and how many starts `reached` it; best first."""
        names = ("log_likelihood", "standard_error", "log_prior", "reached")
        columns = {name: [getattr(found, name) for found in self._solutions] for name in names}
        return pl.DataFrame({"solution": range(1, len(self._solutions) + 1), **columns})

    def __repr__(self) -> str:
        return as_text(estimate_page(self))


def estimate_page(estimate: Estimate, most: int = MOST_ROWS) -> Group:
    """The best solution and the runners-up."""
    solutions = estimate.solutions()
    error = f" (estimated, standard error {estimate.standard_error:.2g})" if estimate.standard_error else ""
    reached = f"reached by {solutions['reached'][0]} of {counted(sum(solutions['reached']), 'start')}"
    reached = "proven optimal" if estimate.optimal else reached
    orders = (
        estimate.consensus().with_columns(pl.format("cluster {}", "cluster")).pivot("cluster", index="rank")
    )
    parts: list[RenderableType] = [
        line(repr(estimate.model), "bold"),
        line(f"Log-likelihood {estimate.log_likelihood:,.2f}{error}; {reached}; seed {estimate.seed}"),
        "",
        table(orders.rename({"cluster 1": "item"}) if orders.width == 2 else orders, most),
        "",
    ]
    for name, values in estimate.parameters.items():
        if values.ndim <= 1 and values.size <= 20:
            parts.append(line(f"{name}: {', '.join(map(cell, values.ravel().tolist()))}"))
    if solutions.height > 1:
        solutions = solutions.drop(
            name for name in ("standard_error", "log_prior") if not solutions[name].abs().sum()
        )
        parts += ["", line("Distinct solutions", "bold"), table(solutions, 10)]
    return Group(*parts, *map(line, estimate.notes))
