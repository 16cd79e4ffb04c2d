"""`compare`: several models, fitted in parallel and scored on the same held-out comparisons."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl
from rich.console import Group

from raysamplers.data import holdout as holdouts
from raysamplers.data.rankings import Rankings
from raysamplers.engine.backends import Where
from raysamplers.engine.session import local_session, open_session
from raysamplers.errors import InputError, NoLikelihood
from raysamplers.families.mallows.model import Mallows
from raysamplers.fitting.evidence import Evidence, estimate
from raysamplers.fitting.fit import Fit
from raysamplers.fitting.model import Model
from raysamplers.fitting.runs import Length
from raysamplers.fitting.sampling import Sampling
from raysamplers.options import DRAWS, THIN, TIME_LIMIT, WAIT, WARMUP, flag, positive, seconds
from raysamplers.posterior import display
from raysamplers.posterior.course import Course
from raysamplers.posterior.likelihood import BUDGET, Likelihood
from raysamplers.text import counted

_SAMPLES = 1000
_BINS = 10
_LOO_DRAWS, _FEWEST_LOO_DRAWS = 1000, 100


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of `compare`.

    Attributes:
        models: The candidates, in the order given.
        seed: With which the comparison can be repeated.
        baseline: For ratings, the accuracy of the ranker's mean rating plus the hidden item's mean offset.
        notes: Sentences that help to read the result.
    """

    models: list[Model]
    seed: int
    _scores: pl.DataFrame
    _calibration: pl.DataFrame
    baseline: float | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def best(self) -> Model:
        """The model with the lowest held-out log loss."""
        return self.models[int(self._scores["log_loss"].arg_min() or 0)]

    def scores(self) -> pl.DataFrame:
        """model, clusters, rank, log_loss, behind, standard_error, accuracy, distance, misfit, verdict, and LOO.

        `behind` is the log loss above the best model's, and `standard_error` is that difference's. `distance`
        and `misfit` are the Mallows model's posterior mean within-cluster distance and reversed preferences.
        `loo` and `loo_error` are `fit.loo()` on the part that was fitted, and `loo_doubtful` counts the rankers whose
        Pareto k is too high. They are null where the likelihood would take too long. With `evidence` there are
        also `log_evidence`, `evidence_error` and `evidence_rank`. Those scores set a hidden item against a known one;
        where rankers lose several items, `hidden_log_loss` and `hidden_accuracy` are for pairs of two hidden items.
        """
        return self._scores.clone()

    def calibration(self) -> pl.DataFrame:
        """model, predicted, observed, questions: how often bets of each confidence were right."""
        return self._calibration.clone()

    def plot(self, kind: str = "scores", **options: Any) -> Any:
        """A matplotlib figure.

        Args:
            kind: "scores" or "calibration".
            options: Neither kind has any.
        """
        from raysamplers.report.plots import plot_comparison

        return plot_comparison(self, kind, **options)

    def __repr__(self) -> str:
        return display.as_text(comparison_page(self))


def comparison_page(comparison: Comparison) -> Group:
    """The scores, and which model did best."""
    scores = comparison.scores()
    close = scores.filter(pl.col("rank") > 1, pl.col("behind") < 2 * pl.col("standard_error"))["model"]
    words = [f"Lowest held-out log loss: {comparison.best!r}.", *comparison.notes]
    if len(close):
        words.insert(1, f"Within two standard errors of it: {', '.join(close)}.")
    if comparison.baseline is not None:
        words.append(
            f"Accuracy of the ranker's mean rating plus the item's offset: {comparison.baseline:.3f}."
        )
    words += [
        f"{row['model']}: {row['verdict'].lower()}."
        for row in scores.rows(named=True)
        if row["verdict"] != "Converged"
    ]
    words += [
        f"{row['model']}: LOO is unreliable for {counted(row['loo_doubtful'], 'ranker')}."
        for row in scores.rows(named=True)
        if row["loo_doubtful"]
    ]
    shown = display.informative(scores).drop(
        "clusters", "verdict", "loo_error", "loo_doubtful", "evidence_rank", strict=False
    )
    shown = shown.rename(
        lambda name: name.removeprefix("standard_").replace("hidden_", "hidden ")
    ).with_columns(pl.col("^(distance|misfit|loo)$").round().cast(pl.Int64))
    return Group(display.table(shown), "", *map(display.line, words))


def compare(
    data: Rankings,
    models: Model | Iterable[Model] | None = None,
    *,
    clusters: Iterable[int] | None = None,
    holdout: float = 0.2,
    chains: int = 2,
    warmup: int | None = WARMUP,
    draws: int | None = DRAWS,
    thin: int | None = THIN,
    seed: int | None = None,
    backend: str = "auto",
    address: str | None = None,
    progress: bool = True,
    evidence: bool = False,
    cpus: int | None = None,
    wait: float | None = WAIT,
    time_limit: float | None = TIME_LIMIT,
) -> Comparison:
    """Fits each model to part of the data, and scores its predictions of the rest.

    Args:
        data: All of the answers.
        models: One or several. The default is `Mallows()`.
        clusters: Numbers with which to try each model that has that option.
        holdout: The share of rankers with ballots who are left out, and predicted from a random top part. Rankers
            with ratings, subsets or pairs each have a few items or a pair hidden instead.
        chains, warmup, draws, thin, time_limit: As in `Model.fit`, for each model. So each runs until it converges,
            unless you give a length.
        seed: Makes the split and the fits repeatable.
        evidence: Whether to rank the models by their log evidence on all of the data too, which takes longer than
            the fits.
        backend, address, progress, cpus, wait: As in `Model.fit`.
    """
    candidates, length = (
        _candidates(models, clusters, data),
        Length(chains, warmup, draws, thin, time_limit, None),
    )
    courses, limit = [length.course(model) for model in candidates], seconds("time_limit", time_limit)
    if positive("holdout", holdout) >= 1:
        raise InputError(f"holdout must lie between 0 and 1, such as 0.2, not {holdout!r}.")
    for model in candidates:
        model.admitted(data)
    with open_session(seed, Where(backend, address, cpus, wait), progress) as session:
        split = holdouts.split(data, holdout, session.seed)
        assert split.origin is not None
        names_before = dict(zip(split.training.rankers, data.labels.gather(split.origin), strict=True))
        trained = [model.for_rankers(names_before) for model in candidates]
        outcomes = session.map(
            _try, (split, limit, session.seed), list(zip(trained, courses, strict=True)), "Comparing"
        )
        weighed = (
            session.map(_evidence, (data, session.seed), candidates, "Weighing")
            if flag("evidence", evidence)
            else []
        )
    names, both = [repr(model) for model in candidates], split.questions["both"].to_numpy()
    questions, (chances, hidden) = (
        split.questions.filter(~both),
        (np.array([chance[own] for chance, _ in outcomes]) for own in (~both, both)),
    )
    losses = log_losses(chances)
    behind = losses - losses[losses.mean(axis=1).argmin()]
    # A ranker's questions go together, so the error is taken over rankers.
    ranker = questions["ranker"].rank("dense").to_numpy() - 1
    errors = [np.linalg.norm(np.bincount(ranker, row - row.mean())) / len(row) for row in behind]
    scores = pl.DataFrame(
        {
            "model": names,
            "log_loss": losses.mean(axis=1),
            "behind": behind.mean(axis=1),
            "standard_error": errors,
        }
    ).with_columns(accuracy=accuracy(chances), rank=pl.col("log_loss").rank("min").cast(pl.Int64))
    facts = pl.DataFrame([facts for _, facts in outcomes], _FACTS)
    scores = scores.hstack(facts).select("model", "clusters", "rank", *scores.columns[1:5], *list(_FACTS)[1:])
    tables = [
        calibration(chance).select(pl.lit(name).alias("model"), pl.all())
        for name, chance in zip(names, chances, strict=True)
    ]
    notes = [
        f"Scored on {questions.height:,} held-out comparisons by {ranker.max() + 1:,} rankers; seed {session.seed}."
    ]
    if both.any():
        scores = scores.with_columns(
            hidden_log_loss=log_losses(hidden).mean(axis=1), hidden_accuracy=accuracy(hidden)
        )
        notes.append(
            f"A recommendation orders two unseen items, which is harder. On {both.sum():,} such pairs, the lowest "
            f"log loss is that of {names[int(scores['hidden_log_loss'].arg_min() or 0)]}."
        )
    if weighed:
        values = pl.DataFrame(
            {
                "log_evidence": [own.value for own in weighed],
                "evidence_error": [own.standard_error for own in weighed],
            }
        )
        scores = scores.hstack(values).with_columns(
            evidence_rank=pl.col("log_evidence").rank("min", descending=True).cast(pl.Int64)
        )
        notes.append(f"Highest evidence: {names[int(np.argmax([own.value for own in weighed]))]}.")
        notes += [f"{name}: {own.warning}" for name, own in zip(names, weighed, strict=True) if own.warning]
    baseline = float(questions["baseline"].to_numpy().mean()) if "baseline" in questions.columns else None
    return Comparison(candidates, session.seed, scores, pl.concat(tables), baseline, notes)


_FACTS = {
    "clusters": pl.Int64,
    "distance": pl.Float64,
    "misfit": pl.Float64,
    "verdict": pl.String,
    "loo": pl.Float64,
    "loo_error": pl.Float64,
    "loo_doubtful": pl.Int64,
}


def _candidates(models: Any, clusters: Any, data: Rankings) -> list[Model]:
    models = [Mallows()] if models is None else models
    models = list(models) if isinstance(models, Iterable) else [models]
    if not models or not all(isinstance(model, Model) for model in models):
        raise InputError("models must be one or more models, such as [Mallows(), Thurstone()].")
    if clusters is None:
        return models
    counts = list(clusters) if isinstance(clusters, Iterable) else [clusters]
    varied = [_takes_clusters(model, data) for model in models]
    if not counts or not any(varied):
        raise InputError(
            "clusters needs one or more numbers, and a model that can have clusters on this data: Mallows, Angle, "
            "or Thurstone without mixture, factors or ties."
        )
    return [
        candidate
        for model, varies in zip(models, varied, strict=True)
        for candidate in ([replace(model, clusters=count) for count in counts] if varies else [model])
    ]


def _takes_clusters(model: Any, data: Rankings) -> bool:
    if not hasattr(model, "clusters"):
        return False
    model.admitted(data)
    try:
        replace(model, clusters=2).admitted(data)
    except InputError:
        return False
    return True


def _try(
    shared: tuple[holdouts.Split, float, int], task: tuple[Model, Course]
) -> tuple[np.ndarray, dict[str, Any]]:
    (split, limit, seed), (model, course) = shared, task
    training = model.admitted(split.training)
    with local_session(seed, cpus=1) as session:
        fit = Sampling(model, training, course, session).finish(limit)
    facts = {
        "clusters": fit.draws["rho"].shape[2],
        "verdict": fit.verdict.split(" (")[0],
        **model.measures(fit.data, fit.results),
        **_loo(fit),
    }
    return answer(fit, split, _SAMPLES), facts


def _evidence(shared: tuple[Rankings, int], model: Model) -> Evidence:
    data, seed = shared
    with local_session(seed, cpus=1) as session:
        return estimate(model, model.admitted(data), session, TIME_LIMIT)


def _loo(fit: Fit) -> dict[str, Any]:
    try:
        likelihood = Likelihood(fit, BUDGET / 10)
    except NoLikelihood:
        return {}
    draws = min(likelihood.affordable(), -(-_LOO_DRAWS // likelihood.chains))
    if likelihood.chains * draws < _FEWEST_LOO_DRAWS:
        return {}
    found = likelihood.loo(draws)
    doubtful = fit.data.entries.count @ (found.pareto_k.to_numpy() > found.good_k)
    return {"loo": found.elpd, "loo_error": found.se, "loo_doubtful": int(doubtful)}


def answer(fit: Fit, split: holdouts.Split, samples: int) -> np.ndarray:
    """The probability that the fit gives to the true answer of each question, given that it is no tie."""
    new, chance = split.questions["new"].to_numpy(), np.empty(split.questions.height)
    for chosen, data in ((~new, None), (new, split.newcomers)):
        if chosen.any():
            asked = split.questions.filter(chosen)
            if (
                data is None and fit.data.n_rows > split.training.n_rows
            ):  # the model took people's tasks apart
                asked = asked.drop("ranker")
            found = fit.predict(asked, data=data, samples=samples)
            tie = found["tie"].to_numpy() if "tie" in found.columns else 0.0
            chance[chosen] = (found["probability"].to_numpy() - tie / 2) / np.maximum(1 - tie, 1e-12)
    # A share of zero in so many samples is no proof of impossibility.
    return np.clip(chance, 0.5 / samples, 1 - 0.5 / samples)


def log_losses(chances: np.ndarray) -> np.ndarray:
    """Each question's log loss."""
    return -np.log(chances)


def accuracy(chances: np.ndarray) -> np.ndarray:
    """The share of questions on which the likelier answer is right; an even bet counts half."""
    return ((np.sign(chances - 0.5) + 1) / 2).mean(axis=-1)


def calibration(chance: np.ndarray) -> pl.DataFrame:
    """The mean confidence and success of the bets in each twentieth from 0.5 to 1."""
    bets = pl.DataFrame({"predicted": np.maximum(chance, 1 - chance), "observed": accuracy(chance[:, None])})
    band = ((pl.col("predicted") - 0.5) * 2 * _BINS).floor().alias("band")
    table = bets.group_by(band).agg(pl.col("predicted", "observed").mean(), questions=pl.len().cast(pl.Int64))
    return table.sort("band").drop("band")
