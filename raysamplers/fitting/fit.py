"""`Fit`: a posterior, and all that can be done with it."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from raysamplers.data.rankings import Rankings
from raysamplers.engine.backends import Where
from raysamplers.engine.contract import Snapshot
from raysamplers.engine.session import open_session
from raysamplers.errors import MisfitWarning
from raysamplers.fitting.evidence import Evidence, estimate
from raysamplers.options import TIME_LIMIT, WAIT, flag, seconds, whole
from raysamplers.posterior import checking, display, market, prediction, recommending, storing
from raysamplers.posterior.course import Course
from raysamplers.posterior.folder import claim
from raysamplers.posterior.likelihood import Likelihood
from raysamplers.posterior.tables import Posterior


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Posterior):
    """The result of `model.fit`. Ranks and cluster numbers start at 1; tables are Polars frames.

    Attributes:
        model: The model that was fitted.
        data: The data that it was fitted to.
        settings: The chains, warmup, draws, thin and seed of the run.
        results: The draws as the model's family handed them over.
    """

    _checkpoint: tuple[Snapshot, Course] | None = None
    _kept_in: Path | None = None  # where the run that has just made it left its checkpoint

    def predict(
        self, pairs: Any, *, data: Rankings | None = None, samples: int = 1000, seed: int | None = None
    ) -> pl.DataFrame:
        """`pairs`, with the `probability` that the ranker prefers item_a to item_b.

        A model that knows ties adds the probability of a `tie`, and counts half of that in `probability`.

        Args:
            pairs: A table with ranker, item_a and item_b. Without a ranker column, the answer is for an unknown
                ranker, whom columns named after ranker covariates may describe. If the fit has an answer covariate
                such as `home`, a column of that name is item_a's lead in it, and `home_a` and `home_b` are each
                item's value. With `drift`, a column `time` says when; the default is the last date.
            data: The answers of rankers who were not in the fit. By default the rankers are the fit's.
            samples: The most draws on which a probability rests.
            seed: The default is the fit's.
        """
        return prediction.predict(prediction.Imputer(self, data, samples, seed), pairs)

    def predict_ratings(
        self, table: Any, *, data: Rankings | None = None, samples: int = 1000, seed: int | None = None
    ) -> pl.DataFrame:
        """`table`, with the `mean` rating and each level's probability, such as `probability_4.5`.

        It needs `Thurstone(factors=...)`. An item that the ranker has rated is predicted as if rated anew.

        Args:
            table: A table with ranker and item.
            data, samples, seed: As in `Fit.predict`.
        """
        return prediction.predict_ratings(prediction.Imputer(self, data, samples, seed), table)

    def recommend(
        self,
        k: int = 10,
        *,
        by: str = "liked",
        rankers: list[Any] | None = None,
        data: Rankings | None = None,
        samples: int = 200,
        seed: int | None = None,
    ) -> pl.DataFrame:
        """Each ranker's best unseen items: ranker, rank, item, probability, mean_rank.

        `probability` is that of being among the ranker's best `k` unseen items, and `mean_rank` is among all items. A
        model of personal scores adds the ranker's `score` with a 95% interval, and the expected `rating`. In
        the order of likes there are also the chances that an item is `chosen`, and that it is then `liked`.

        Args:
            k: Items for each ranker.
            by: "liked" is the chance that the ranker chooses an item and then rates it in the top quarter of the
                scale. "score" is by preference alone, however obscure the item. A fit without personal scores of
                ratings has only that order, and says so.
            rankers: The labels of some rankers. The default is all.
            data, samples, seed: As in `Fit.predict`.
        """
        return recommending.recommend(
            prediction.Imputer(self, data, samples, seed), whole("k", k), rankers, by
        )

    def shares(self, items: list[Any] | None = None, by: str | None = None) -> pl.DataFrame:
        """The share of people who would choose each item: item, mean, lower, upper, with a 95% interval.

        Args:
            items: Those on offer. The default is all.
            by: A ranker covariate, which adds its column. More than ten different numbers are cut into four bands.
        """
        return market.shares(self, items, by)

    def best_sets(self, size: int) -> pl.DataFrame:
        """The 20 sets of items that reach the most people (TURF), best first: items, reach, lower, upper.

        A set reaches a person if it holds one of that person's three favourite items. Among fewer than 12 items a
        person has two favourites, and among fewer than 8 one.

        Args:
            size: The number of items in a set.
        """
        return market.best_sets(self, size)

    def personal_scores(self, rankers: list[Any] | None = None) -> pl.DataFrame:
        """Each ranker's own scores, centred on 0: ranker, item, mean, lower, upper, with a 95% interval.

        With `factors` they are the model's. Most other models give the normal quantile of the item's rank in the
        ranker's own order.

        Args:
            rankers: The labels of some rankers. The default is all.
        """
        return market.personal_scores(self, rankers)

    def check(self, *, samples: int = 400, seed: int | None = None) -> pl.DataFrame:
        """Whether the model suits the data: statistic, label, observed, lower, upper, p_value, flagged.

        The rankers answer again under the posterior, with the same blanks and ties. `lower` and `upper` hold 95% of
        those replicates, and `p_value` is two-sided. `flagged` allows for the number of rows, so that a right model
        gets any flag at most one time in twenty. Flags bring a `MisfitWarning` that says what to try.

        Args:
            samples: The number of replicates.
            seed: For the replicates. The default is the fit's.
        """
        found = checking.check(self, samples, seed)
        if found.findings:
            warnings.warn(" ".join([*found.findings, found.advice]), MisfitWarning, stacklevel=2)
        return found.table

    def update(
        self,
        data: Rankings | str | Path,
        *,
        rankers: str = "auto",
        seed: int | None = None,
        time_limit: float | None = TIME_LIMIT,
        backend: str = "auto",
        address: str | None = None,
        progress: bool = True,
        cpus: int | None = None,
        wait: float | None = WAIT,
    ) -> "Fit":
        """The fit of this one's data together with `data`. This fit stays as it is.

        After a small addition, Mallows and angle-based fits reweight their draws, which is far quicker than fitting.
        Otherwise all of the data is fitted afresh. `details["update"]` says which happened.

        Args:
            data: The answers of new rankers, further answers of known ones, or both. Only with `drift` may it name
                new items. A file's path is read as the fit's data was read.
            rankers: What a label means that the fit has too: the "same" ranker, or a "new" one. With "auto" it is the
                same, unless the labels are only row numbers. A note says how they were taken. Answers that the fit
                already has are refused, unless they are "new".
            seed: The default is the fit's.
            time_limit: In seconds, for a fresh fit.
            backend, address, progress, cpus, wait: As in `Model.fit`.
        """
        seed, where = self.settings["seed"] if seed is None else seed, Where(backend, address, cpus, wait)
        return self.model._update(self, self._checkpoint, data, rankers, seed, where, progress, time_limit)  # noqa: SLF001

    def plot(self, kind: str = "consensus", **options: Any) -> Any:
        """A matplotlib figure.

        Args:
            kind: Such as "consensus", "top_k", "profiles", "check" or "traces". The manual's page on plots lists
                all.
            options: Those of that kind. `cluster` is a number or a list, and by default the ten heaviest. `top` is the
                number of rows: up to 40 items, or the 8 traces with the highest R-hat. "consensus" takes `level` and
                `method`; "top_k" takes `k`, by default 1, 3, 5 or 10 for up to 5, 12, 20 or more items; "history" takes
                `items`; "item_map" takes one or two `directions`; "parameters" and "traces" take a `parameter` or a
                list of them; and the trees take `rows`, among which the closest leaves share one. With over 60 rankers,
                "membership" and "quality" show a distribution, and "coclustering" takes up to 200.
        """
        from raysamplers.report.plots import plot_fit

        return plot_fit(self, kind, **options)

    def report(
        self, path: str | Path, *, title: str | None = None, overwrite: bool = False, names: bool = False
    ) -> Path:
        """Writes one self-contained HTML file: the answer, whether to trust it, plots, tables and settings.

        Args:
            path: The file to write. An earlier report there is replaced.
            title: Its heading. The default says what kind of result it is.
            overwrite: Whether to replace any other file too.
            names: Whether to show the rankers' labels, as suits named experts or studies. By default the report is
                anonymous.
        """
        from raysamplers.report.page import write_report

        return write_report(self, path, title, overwrite=overwrite, names=names)

    def export(self, path: str | Path, *, overwrite: bool = False) -> Path:
        """Writes an Excel workbook with a sheet for each table, and one that says what they are. It names the rankers.

        Args:
            path: The file to write, whose name ends in .xlsx.
            overwrite: Whether to replace a file that is already there.
        """
        from raysamplers.report.workbook import write_workbook

        return write_workbook(self, path, overwrite=overwrite)

    def log_likelihood(self, draws: int | None = None, *, errors: bool = False) -> Any:
        """(chain, draw, ranker): the log probability of each ranker's answers, as in `data.rankers`.

        Labels and hidden ranks are summed out, exactly where that is affordable.

        Args:
            draws: Thins each chain evenly to so many.
            errors: Whether to return a pair: the values, and their standard errors, which are zero where exact.
        """
        likelihood = Likelihood(self)
        values, spread = likelihood.of_answers(draws)
        found = likelihood.by_ranker(values)
        return (found, likelihood.by_ranker(spread)) if flag("errors", errors) else found

    def loo(self, draws: int | None = None) -> Any:
        """Pareto-smoothed leave-one-out over rankers, with `elpd` (higher is better), `se` and `pareto_k`.

        Args:
            draws: As in `Fit.log_likelihood`.
        """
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

        It takes a tempered run of its own, which doubles until the error is under 0.15.

        Args:
            time_limit: Seconds that the next round may not pass, or None.
            seed: The default is the fit's.
            backend, address, progress, cpus, wait: As in `Model.fit`.
        """
        limit = seconds("time_limit", time_limit)
        with open_session(
            self.settings["seed"] if seed is None else seed, Where(backend, address, cpus, wait), progress
        ) as session:
            return estimate(self.model, self.data, session, limit)

    def to_arviz(self, *, log_likelihood: bool | None = None) -> Any:
        """The draws as an `xarray.DataTree` in ArviZ's schema, with labelled dimensions.

        Args:
            log_likelihood: Whether to add that group. By default it is there if it takes seconds, and not minutes.
        """
        from raysamplers.posterior.export import to_arviz

        return to_arviz(self, None if log_likelihood is None else flag("log_likelihood", log_likelihood))

    def save(self, path: str | Path, *, overwrite: bool = False) -> Path:
        """Writes a run folder, which `raysamplers.load` opens and `raysamplers.resume` continues.

        Args:
            path: The folder to write.
            overwrite: Whether to replace a run that is already there.
        """
        with claim(path, overwrite=overwrite) as folder:
            storing.write_fit(folder, self, self._checkpoint)
        return Path(path)

    def __repr__(self) -> str:
        return display.as_text(display.fit_page(self))

    def _repr_html_(self) -> str:
        from raysamplers.report.page import notebook_view

        return notebook_view(self)
