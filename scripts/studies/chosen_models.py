"""What `fit` makes of each public file: python -m scripts.studies.chosen_models [--compare] [FILE ...].

With --compare, the chosen model's held-out log loss stands beside each family's, from short fits.
"""

import argparse
import time
import warnings

import raysamplers as rs
from raysamplers.posterior import words
from raysamplers.workflow.choice import choose
from scripts.benchmarks.common import QUIET, header, public, row

FILES = (
    *("sushi.csv", "potato_visual.csv", "beach.csv", "sounds.csv", "prostate_genes.csv", "roskam.csv"),
    *("nba_2011.csv", "apa_1980.soi", "apa_1980_complete.soc", "occupations.csv", "nascar_2002.csv"),
    *("dublin_west.soi", "meath.soi", "genres.csv", "gaming.csv", "issues_best_worst.csv"),
    *("arena_2024.csv", "football.csv", "nfl_1975_1999.csv"),
)


def read(name: str) -> rs.Rankings:
    return rs.read(public(name), **({"unranked": "unseen"} if name.startswith("nascar") else {}))


def fitted(name: str) -> None:
    data, began = read(name), time.process_time()
    fit = rs.fit(data, **QUIET)
    answer = " ".join("".join(sentence) for sentence in words.answer(fit)[0])
    row(name, repr(fit.model), fit.verdict, time.process_time() - began, answer)


def compared(name: str) -> None:
    """The families that keep a state for each ranker sit out the largest files."""
    data = read(name)
    models = [choose(data).model, rs.Thurstone(), rs.Mallows("kendall", mistakes=data.has_cycles)]
    models += [rs.Angle()] * (data.n_items < 100)
    if data.n_items < 100 and data.n_rankers <= 6000 and not data.tied.any():
        models += [rs.Wand(), rs.PartitionMallows(data.n_items // 2)]
    models = [model for at, model in enumerate(models) if model not in models[:at] and takes(model, data)]
    scores = rs.compare(data, models, warmup=150, draws=150, **QUIET).scores()
    ours, best = scores.row(0, named=True), scores.sort("log_loss")["model"][0]
    row(name, ours["model"], ours["log_loss"], best, ours["behind"], ours["standard_error"])


def takes(model: rs.Model, data: rs.Rankings) -> bool:
    try:
        model.admitted(data)
    except rs.InputError:
        return False
    return True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", default=FILES)
    parser.add_argument("--compare", action="store_true")
    asked = parser.parse_args()
    warnings.simplefilter("ignore", rs.ConvergenceWarning)
    columns = (
        ("Log loss", "Best", "Behind", "Error") if asked.compare else ("Verdict", "CPU seconds", "Answer")
    )
    header("File", "Chosen", *columns)
    for name in asked.files:
        (compared if asked.compare else fitted)(name)


if __name__ == "__main__":
    main()
