"""`Fit`: a posterior, and all that can be done with it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from raysamplers.data.rankings import Rankings
from raysamplers.engine.backends import Where
from raysamplers.engine.contract import Snapshot
from raysamplers.engine.session import open_session
from raysamplers.fitting.evidence import Evidence, estimate
from raysamplers.options import TIME_LIMIT, WAIT, flag, seconds, whole
from raysamplers.posterior import display, prediction, storing
from raysamplers.posterior.course import Course
from raysamplers.posterior.folder import claim
from raysamplers.posterior.likelihood import Likelihood
from raysamplers.posterior.tables import Posterior


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Posterior):
    """The result of `model.fit`. Ranks and cluster numbers start at 1; tables are Polars frames."""

    _checkpoint: tuple[Snapshot, Course] | None = None

    def predict(
        self, pairs: Any, *, data: Rankings | None = None, samples: int = 1000, seed: int | None = None
    ) -> pl.DataFrame:
        """`pairs` (ranker, item_a, item_b) with the `probability` that the ranker prefers item_a.

        The rankers are those of the fit, or those of `data`. Without a ranker column, the answer is for a
        ranker of whom nothing is known. Each probability rests on up to `samples` draws. A model that knows
        ties adds the probability of a `tie`, and counts half of that in `probability`. If the fit has an answer
        covariate such as `home`, a column of that name is item_a's lead in it, and `home_a` and `home_b` are each
        item's value. Without a ranker column, columns named after ranker covariates describe the ranker.
        """
        return prediction.predict(prediction.Imputer(self, data, samples, seed), pairs)

    def predict_ratings(
        self, table: Any, *, data: Rankings | None = None, samples: int = 1000, seed: int | None = None
    ) -> pl.DataFrame:
        """`table` (ranker, item) with the `mean` rating and each level's probability, such as `probability_4.5`.

        It needs `Thurstone(factors=...)`. An item that the ranker has rated is predicted as if rated anew. `data`,
        `samples` and `seed` are as in `predict`.
        """
        return prediction.predict_ratings(prediction.Imputer(self, data, samples, seed), table)

    def recommend(
        self,
        k: int = 10,
        *,
        rankers: list[Any] | None = None,
        data: Rankings | None = None,
        samples: int = 200,
        seed: int | None = None,
    ) -> pl.DataFrame:
        """Each ranker's best `k` unseen items: ranker, rank, item, probability, mean_rank.

        `probability` is that of being among the ranker's best `k` unseen items, and `mean_rank` is among
        all items. `rankers` chooses some of the rankers of the fit, or of `data`. A model of personal scores adds the
        ranker's `score` with a 95% interval, and the expected `rating`.
        """
        return prediction.recommend(prediction.Imputer(self, data, samples, seed), whole("k", k), rankers)

    def plot(self, kind: str = "consensus", **options: Any) -> Any:
        """A matplotlib figure. docs/plots.md lists the kinds and their options."""
        from raysamplers.report.plots import plot_fit

        return plot_fit(self, kind, **options)

    def report(self, path: str | Path, *, overwrite: bool = False) -> Path:
        """Writes one self-contained HTML file: the answer, whether to trust it, plots, tables and settings."""
        from raysamplers.report.page import write_report

        return write_report(self, path, overwrite=overwrite)

    def log_likelihood(self, draws: int | None = None, *, errors: bool = False) -> Any:
        """(chain, draw, ranker): the log probability of each ranker's answers, as in `data.rankers`.

        Labels and hidden ranks are summed out, exactly where that is affordable. `draws` thins each chain evenly.
        With `errors`, the result is a pair: the values, and their standard errors, which are zero where exact.
        """
        likelihood = Likelihood(self)
        values, spread = likelihood.of_answers(draws)
        found = likelihood.by_ranker(values)
        return (found, likelihood.by_ranker(spread)) if flag("errors", errors) else found

    def loo(self, draws: int | None = None) -> Any:
        """ArviZ's PSIS-LOO over rankers, with `elpd` (higher is better), `se` and `pareto_k`."""
        return Likelihood(self).loo(draws)

    def log_evidence(
        self,
        *,
        time_limit: float | None = TIME_LIMIT,
        seed: int | None = None,
        backend: str = "auto",
        address: str | None = None,
        progress: bool = True,
        cpus: int | None = None,
        wait: float | None = WAIT,
    ) -> Evidence:
        """The log marginal likelihood of the data under the model and its priors: `value` and `standard_error`.

        It takes a tempered run of its own, which doubles until the error is under 0.15 or the next round would pass
        `time_limit`. The seed is the fit's unless you give another.
        """
        limit = seconds("time_limit", time_limit)
        with open_session(
            self.settings["seed"] if seed is None else seed, Where(backend, address, cpus, wait), progress
        ) as session:
            return estimate(self.model, self.data, session, limit)

    def to_arviz(self, *, log_likelihood: bool | None = None) -> Any:
        """The draws as an `xarray.DataTree` in ArviZ's schema, with labelled dimensions.

        By default it has a `log_likelihood` group if that takes seconds, and not minutes.
        """
        from raysamplers.posterior.export import to_arviz

        return to_arviz(self, None if log_likelihood is None else flag("log_likelihood", log_likelihood))

    def save(self, path: str | Path, *, overwrite: bool = False) -> Path:
        """Writes a run folder, which `raysamplers.load` opens and `raysamplers.resume` continues."""
        with claim(path, overwrite=overwrite) as folder:
            storing.write_fit(folder, self, self._checkpoint)
        return Path(path)

    def __repr__(self) -> str:
        return display.as_text(display.fit_page(self))

    def _repr_html_(self) -> str:
        from raysamplers.report.page import notebook_view

        return notebook_view(self)
