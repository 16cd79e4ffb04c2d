"""What the user is told when a round ends, or a run ends without having converged."""

import math
import shlex

from raysamplers.fitting.fit import Fit
from raysamplers.options import DRAWS, WARMUP
from raysamplers.posterior import verdicts
from raysamplers.posterior.folder import Folder
from raysamplers.text import counted, duration


def still_short(judgement: verdicts.Judgement) -> str:
    """`consensus, parameters`: the outputs that more sweeps have yet to cure."""
    passed = (verdicts.CONVERGED, verdicts.WARNED)
    outputs = judgement.outputs().items()
    return ", ".join(name for name, own in outputs if own.verdict not in passed and name != "predictions")


def going_on(folder: Folder | None) -> str:
    """How to continue the run."""
    if folder is None:
        return "To go on, save it with fit.save(DIR) and run `raysamplers resume DIR`."
    return f"To go on, run `raysamplers resume {shlex.quote(str(folder.path))}`."


def _needed(fit: Fit, pace: float) -> str:
    """R-hat's excess over 1 and the inverse of the ESS both fall in proportion to the length, once chains mix."""
    steps, times = (
        fit.settings["draws"] * fit.settings["thin"],
        verdicts.Judgement(fit.results).shortfall()[1],
    )
    if not pace:
        return ""
    if steps < DRAWS or fit.settings["warmup"] < WARMUP or not math.isfinite(times):
        least = max(WARMUP + DRAWS, 2 * (fit.settings["warmup"] + steps) * (steps >= DRAWS))
        return f" Converging would take {duration(least * pace)} or more."
    return f" Converging would take about {duration(2 * steps * max(times, 2) * pace)} in all."


def explain(reason: str, fit: Fit, folder: Folder | None, pace: float) -> str:
    """Why the run stopped, and the remedy, if that adds to the fit's own warnings. A step takes `pace` seconds."""
    kept = fit.draws["rho"].shape[1]
    draws, thin = fit.settings["draws"], fit.settings["thin"]
    rounds = counted(thin.bit_length(), "round")
    if min(warmup := fit.settings["warmup"], draws) < DRAWS:
        rounds = f"{counted(warmup, 'step')} of warm-up and {counted(draws, 'draw')}"
    simpler = "fewer clusters" if getattr(fit.model, "clusters", 1) > 1 else "another model"
    if reason == "interrupted" and kept < draws:
        return f"Stopped early, at {kept:,} of {draws:,} draws. {going_on(folder)}"
    return {
        "interrupted": f"Stopped early; these are the draws after {rounds}. {going_on(folder)}",
        "running": f"These are the draws after {rounds} of a run that has not ended. {going_on(folder)}",
        "time limit": (
            f"The time limit allowed only {rounds}.{_needed(fit, pace)} Fit with a larger time_limit (--time-limit)"
            + (", or `resume` a saved run." if folder is None else f". {going_on(folder)}")
        ),
        "no progress": (
            f"The run stopped after {rounds}, because doubling its length twice did not help. The chains are "
            f"probably held in separate modes. Try {simpler}, or list the modes with `map`."
        ),
        "longest": (
            f"The run stopped at {thin} times its first length. Try {simpler}, or add draws to a saved run: "
            f"`raysamplers resume DIR --draws {4 * draws}`."
        ),
    }.get(reason, "")
