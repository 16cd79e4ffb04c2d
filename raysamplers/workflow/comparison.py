"""`compare`: several models, fitted in parallel and scored on the same held-out comparisons."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
from rich.console import Group

from raysamplers.data import holdout as holdouts
from raysamplers.data.rankings import Rankings
from raysamplers.data.weights import is_weighted
from raysamplers.engine.backends import Where
from raysamplers.engine.session import local_session, open_session
from raysamplers.errors import InputError, NoLikelihood
from raysamplers.fitting.evidence import Evidence, estimate
from raysamplers.fitting.fit import Fit
from raysamplers.fitting.model import Model
from raysamplers.fitting.runs import Length
from raysamplers.fitting.sampling import Sampling
from raysamplers.options import TIME_LIMIT, WAIT, flag, positive, seconds
from raysamplers.posterior import display
from raysamplers.posterior.course import Course
from raysamplers.posterior.likelihood import BUDGET, Likelihood
from raysamplers.text import counted
from raysamplers.workflow import selection

_SAMPLES = 1000
_BINS = 10
_MOST_PENALTY = 0.5  # effective parameters for each ranker
_HEADINGS = {"standard_error": "error", "loo_behind": "LOO behind", "loo_behind_error": "its error"}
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
    _advice: selection.Advice
    baseline: float | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def best(self) -> Model:
        """The model to use: the simplest of those that predict as well as any, within two standard errors."""
        return self._advice.model

    def scores(self) -> pl.DataFrame:
        """model, clusters, rank, log_loss, behind, standard_error, accuracy, distance, misfit, verdict, and LOO.

        `log_loss` is the mean of minus the log probability given to a hidden answer, and `accuracy` how often the
        likelier answer was right. `behind` is the log loss above the best model's, and `standard_error` is that
        difference's, over rankers. `distance` and `misfit` are the Mallows model's posterior mean within-cluster
        distance and reversed preferences, which tend to fall as clusters are added. `verdict` is on the predictions.
        `loo` and `loo_error` are `fit.loo()` on the part that was fitted, and `loo_doubtful` counts the rankers whose
        Pareto k is too high. They are null where the likelihood would take too long. `loo_behind` is the gap to the
        highest, with its `loo_behind_error`. Those two decide `best`, and where they are null the log loss does.

        With `evidence` there are also `log_evidence`, `evidence_error` and `evidence_rank`. The log loss sets a hidden
        item against a known one; where rankers lose several items, `hidden_log_loss` and `hidden_accuracy` are for
        pairs of two hidden items.
        """
        return self._scores.clone()

    def calibration(self) -> pl.DataFrame:
        """model, predicted, observed, questions: how often bets of each confidence were right."""
        return self._calibration.clone()

    def plot(self, kind: str = "scores", **options: Any) -> Any:
        """A matplotlib figure.

        Args:
            kind: "scores" or "calibration". In the second, a model below the diagonal is too sure, and a band of
                under 20 comparisons is merged with its neighbour.
            options: Neither kind has any.
        """
        from raysamplers.report.plots import plot_comparison

        return plot_comparison(self, kind, **options)

    def __repr__(self) -> str:
        return display.as_text(comparison_page(self))


def comparison_page(comparison: Comparison) -> Group:
    """The scores, and which model to use."""
    scores, words = comparison.scores(), list(comparison.notes)
    if comparison.baseline is not None:
        words.append(
            f"Accuracy of the ranker's mean rating plus the item's offset: {comparison.baseline:.3f}."
        )
    words += [
        f"{row['model']}: {row['verdict'].lower()}."
        for row in scores.rows(named=True)
        if row["verdict"] != "Converged"
    ]
    if not scores["loo_behind"].null_count() and (doubtful := max(scores["loo_doubtful"])):
        words.append(f"LOO is rough for up to {counted(doubtful, 'ranker')}, whose Pareto k is high.")
    unshown = (
        "clusters",
        "rank",
        "verdict",
        "distance",
        "misfit",
        "loo",
        "loo_error",
        "loo_doubtful",
        "evidence_rank",
    )
    shown = display.informative(scores).drop(unshown, strict=False)
    shown = shown.rename(lambda name: _HEADINGS.get(name, name.replace("_", " ")))
    return Group(
        display.table(shown), "", *map(display.line, words), "", display.line(advice(comparison), "bold")
    )


def advice(comparison: Comparison) -> str:
    """Which model to use, and why."""
    return comparison._advice.words  # noqa: SLF001


def compare(
    data: Rankings,
    models: Model | Iterable[Model] | None = None,
    *,
    clusters: Iterable[int] | None = None,
    holdout: float = 0.2,
    chains: int = 2,
    warmup: int | None = None,
    draws: int | None = None,
    thin: int | None = None,
    seed: int | None = None,
    backend: str = "auto",
    address: str | None = None,
    progress: bool = True,
    evidence: bool = False,
    cpus: int | None = None,
    wait: float | None = WAIT,
    time_limit: float | None = TIME_LIMIT,
) -> Comparison:
    """Fits each model to part of the data, scores its predictions, and names the one to use.

    Args:
        data: All of the answers.
        models: One or several. The default is the one that `fit` chooses: with each number of `clusters`, or else
            beside its nearest rivals.
        clusters: Numbers with which to try each model that has that option.
        holdout: The share of rankers with ballots who are left out, and predicted from a random top part. Rankers
            with ratings, subsets or pairs each have a few items or a pair hidden instead. Of dated answers, it
            is the latest.
        chains, warmup, draws, thin, time_limit: As in `Model.fit`, for each model. Unless you give a length, each
            runs until its chains agree and its predictions have converged.
        seed: Makes the split and the fits repeatable.
        evidence: Whether to rank the models by their log evidence on all of the data too, which takes longer than
            the fits.
        backend, address, progress, cpus, wait: As in `Model.fit`.
    """
    candidates, length = (
        selection.candidates(models, clusters, data),
        Length(chains, warmup, draws, thin, time_limit, None),
    )
    courses, limit = [length.course(model, data) for model in candidates], seconds("time_limit", time_limit)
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
        (np.array([chance[own] for chance, _, _ in outcomes]) for own in (~both, both)),
    )
    losses = log_losses(chances)
    weight, hidden_weight = (
        _shares(split.questions["sampling_weight"].to_numpy()[own]) for own in (~both, both)
    )
    behind = losses - losses[(losses @ weight).argmin()]
    # A ranker's questions go together, so the error is taken over rankers.
    ranker = questions["ranker"].rank("dense").to_numpy() - 1
    errors = [np.linalg.norm(np.bincount(ranker, weight * (row - row @ weight))) for row in behind]
    scores = pl.DataFrame(
        {
            "model": names,
            "log_loss": losses @ weight,
            "behind": behind @ weight,
            "standard_error": errors,
        }
    ).with_columns(accuracy=accuracy(chances, weight), rank=pl.col("log_loss").rank("min").cast(pl.Int64))
    facts = pl.DataFrame([facts for _, facts, _ in outcomes], _FACTS)
    scores = scores.hstack(facts).select("model", "clusters", "rank", *scores.columns[1:5], *list(_FACTS)[1:])
    scores = scores.hstack(selection.loo_gaps([pointwise for _, _, pointwise in outcomes]))
    tables = [
        calibration(chance).select(pl.lit(name).alias("model"), pl.all())
        for name, chance in zip(names, chances, strict=True)
    ]
    notes = [
        f"Scored on {questions.height:,} held-out comparisons by {ranker.max() + 1:,} rankers; seed {session.seed}."
    ]
    if "time" in questions.columns:
        notes.append(
            f"Those are the latest, from {questions['time'].min()!s} on, and the fits knew none of them."
        )
    if both.any():
        scores = scores.with_columns(
            hidden_log_loss=log_losses(hidden) @ hidden_weight,
            hidden_accuracy=accuracy(hidden, hidden_weight),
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
    advised = selection.advise(candidates, scores, data, ranker.max() + 1)
    return Comparison(candidates, session.seed, scores, pl.concat(tables), advised, baseline, notes)


_FACTS = {
    "clusters": pl.Int64,
    "distance": pl.Float64,
    "misfit": pl.Float64,
    "verdict": pl.String,
    "loo": pl.Float64,
    "loo_error": pl.Float64,
    "loo_doubtful": pl.Int64,
}


def _try(
    shared: tuple[holdouts.Split, float, int], task: tuple[Model, Course]
) -> tuple[np.ndarray, dict[str, Any], selection.Pointwise | None]:
    (split, limit, seed), (model, course) = shared, task
    training = model.admitted(split.training)
    with local_session(seed, cpus=1) as session:
        fit = Sampling(model, training, course, session).finish(limit, to_predict=True)
    loo, pointwise = _loo(fit)
    facts = {
        "clusters": fit.draws["rho"].shape[2],
        "verdict": fit.verdicts().filter(output="predictions")["verdict"].item(),
        **model.measures(fit.data, fit.results),
        **loo,
    }
    return answer(fit, split, _SAMPLES), facts, pointwise


def _shares(weights: np.ndarray) -> np.ndarray:
    return np.asarray(weights / (weights.sum() or 1))


def _evidence(shared: tuple[Rankings, int], model: Model) -> Evidence:
    data, seed = shared
    with local_session(seed, cpus=1) as session:
        return estimate(model, model.admitted(data), session, TIME_LIMIT)


def _loo(fit: Fit) -> tuple[dict[str, Any], selection.Pointwise | None]:
    if is_weighted(fit.data):  # the fit repeats rankers, so leaving one out would leave its copies in
        return {}, None
    try:
        likelihood = Likelihood(fit, BUDGET / 10)
    except NoLikelihood:
        return {}, None
    fewest, most = (-(-total // likelihood.chains) for total in (_FEWEST_LOO_DRAWS, _LOO_DRAWS))
    if fewest > likelihood.kept or fewest * likelihood.work > BUDGET:
        return {}, None
    found, entries = likelihood.loo(min(max(likelihood.affordable(), fewest), most)), fit.data.entries
    doubtful = int(entries.count @ (found.pareto_k.to_numpy() > found.good_k))
    # A discrete consensus gives high Pareto k even to rankers who hardly move it, so the penalty has a say.
    trusted = not doubtful or found.p <= _MOST_PENALTY * found.n_data_points
    pointwise = (
        selection.Pointwise(found.elpd_i.to_numpy(), entries.count, len(entries.item)) if trusted else None
    )
    return {"loo": found.elpd, "loo_error": found.se, "loo_doubtful": doubtful}, pointwise


def answer(fit: Fit, split: holdouts.Split, samples: int) -> np.ndarray:
    """The probability that the fit gives to the true answer of each question, given that it is no tie."""
    new, chance = split.questions["new"].to_numpy(), np.empty(split.questions.height)
    # The model may have taken a person's tasks apart, or set aside all that was left of them as ties.
    unknown = ~new & ~split.questions["ranker"].is_in(fit.data.labels.implode()).to_numpy()
    for chosen, data in ((~new & ~unknown, None), (unknown, None), (new, split.newcomers)):
        if chosen.any():
            asked = split.questions.filter(chosen).drop(["ranker"] * (chosen is unknown))
            found = fit.predict(asked, data=data, samples=samples)
            tie = found["tie"].to_numpy() if "tie" in found.columns else 0.0
            chance[chosen] = (found["probability"].to_numpy() - tie / 2) / np.maximum(1 - tie, 1e-12)
    # A share of zero in so many samples is no proof of impossibility.
    return np.clip(chance, 0.5 / samples, 1 - 0.5 / samples)


def log_losses(chances: np.ndarray) -> np.ndarray:
    """Each question's log loss."""
    return -np.log(chances)


def accuracy(chances: np.ndarray, weight: np.ndarray | None = None) -> np.ndarray:
    """The share of questions on which the likelier answer is right; an even bet counts half."""
    return np.asarray(np.average((np.sign(chances - 0.5) + 1) / 2, -1, weight))


def calibration(chance: np.ndarray) -> pl.DataFrame:
    """The mean confidence and success of the bets in each twentieth from 0.5 to 1."""
    bets = pl.DataFrame({"predicted": np.maximum(chance, 1 - chance), "observed": accuracy(chance[:, None])})
    band = ((pl.col("predicted") - 0.5) * 2 * _BINS).floor().alias("band")
    table = bets.group_by(band).agg(pl.col("predicted", "observed").mean(), questions=pl.len().cast(pl.Int64))
    return table.sort("band").drop("band")
