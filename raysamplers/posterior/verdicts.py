"""What the diagnostics mean in plain words, for each thing that a user reads and for the fit as a whole."""

from typing import NamedTuple

import polars as pl

from raysamplers.posterior.diagnostics import DISAGREEING_R_HAT, ESS_PER_CHAIN, FEWEST_DRAWS, GOOD_R_HAT
from raysamplers.posterior.results import Results, outputs_of

TOO_FEW = "Too few draws to judge"
DISAGREE = "Chains disagree"
FROZEN = "Consensus frozen"
SHORT = "Needs more draws"
WARNED = "Read the warnings"
CONVERGED = "Converged"
BEST_FIRST = (CONVERGED, WARNED, SHORT, FROZEN, DISAGREE, TOO_FEW)

_OF_THE_PARTITION = ("n_clusters", "concentration", "log_likelihood", "distance")
_FIXED_LENGTH = (
    "The run had a fixed length. Leave out warmup, draws and thin, and a fit goes on until it converges."
)


class Finding(NamedTuple):
    """A reason to distrust a fit, and the verdict that it brings."""

    verdict: str
    text: str


class Standing(NamedTuple):
    """A verdict, with the largest R-hat and the smallest ESS behind it."""

    verdict: str
    r_hat: float | None
    ess: float | None

    def __str__(self) -> str:
        if self.r_hat is None or self.ess is None:
            return self.verdict
        return f"{self.verdict} (largest R-hat {self.r_hat:.3f}, smallest ESS {self.ess:,.0f})"


class Judgement:
    """A fit's diagnostics, read against the thresholds."""

    def __init__(self, results: Results) -> None:
        self.table, self.results = results.diagnostics, results
        self.chains, self.draws, self.clusters, _ = results.draws["rho"].shape

    def overall(self) -> Standing:
        """The worst of the outputs."""
        return self._standing(self._all_rows(), self._frozen() + self._warned())

    def outputs(self) -> dict[str, Standing]:
        """The consensus, the clusters of a mixture, the parameters and the predictions."""
        consensus, frozen = self._rows("consensus"), self._frozen()
        found = {"consensus": self._standing(consensus, frozen + self._warned("consensus"))}
        if self.clusters > 1 or "n_clusters" in self.results.draws:
            # Chains can divide the rankers differently into clusters of equal size; then their orders differ.
            rows = pl.concat([self._rows("clusters"), consensus.filter(pl.col("r_hat") > DISAGREEING_R_HAT)])
            found["clusters"] = self._standing(rows, frozen + self._warned("clusters"))
        found["parameters"] = self._standing(self._rows("parameters"), self._warned("parameters"))
        # Probes cannot see what all chains miss alike, so a frozen consensus and the warnings carry over.
        probes = self.table if self.results.probes is None else self.results.probes
        return found | {"predictions": self._standing(probes, frozen + self._warned())}

    def warnings(self) -> list[str]:
        """Each reason to distrust the fit, worst first, and then why the run went no further."""
        found = self._mixing(self._all_rows()) + self._frozen()
        found.sort(key=lambda finding: -BEST_FIRST.index(finding.verdict))
        ending = self.results.ending or (_FIXED_LENGTH if found else "")
        return [
            *(finding.text for finding in found),
            *map(str, self.results.warnings),
            *filter(None, [ending]),
        ]

    def mixed(self) -> bool:
        """Whether every monitored value passes R-hat and ESS."""
        return not self._mixing(self.table)

    def doubts(self) -> int:
        """How frozen the consensus is: its unconfirmed values that never moved, and the family's findings."""
        return self._still().height + len(self.results.stuck)

    def shortfall(self) -> tuple[int, float]:
        """A key that is lower for the better of two fits."""
        verdict, r_hat, ess = self._standing(self.table, self._frozen())
        times = max(((r_hat or 1) - 1) / (GOOD_R_HAT - 1), ESS_PER_CHAIN * self.chains / (ess or 1))
        return BEST_FIRST.index(verdict), times

    def _standing(self, rows: pl.DataFrame, more: list[Finding]) -> Standing:
        verdicts = (finding.verdict for finding in self._mixing(rows) + more)
        figures = rows.drop_nulls(["r_hat", "ess"]).select(pl.max("r_hat"), pl.min("ess")).row(0)
        return Standing(max(verdicts, key=BEST_FIRST.index, default=CONVERGED), *figures)

    def _all_rows(self) -> pl.DataFrame:
        return self.table if self.results.probes is None else pl.concat([self.table, self.results.probes])

    def _outputs_of(self, name: str) -> set[str]:
        """The outputs that rest on the draws of this name."""
        dims = self.results.dims[name]
        rests = {
            "consensus": "item" in dims,
            "clusters": dims == ["cluster"] or name in _OF_THE_PARTITION,
            "parameters": name != "rho",
        }
        return {output for output, does in rests.items() if does}

    def _own_rows(self, output: str) -> pl.DataFrame:
        names = [name for name in self.results.draws if output in self._outputs_of(name)]
        return self.table.filter(pl.col("parameter").is_in(names))

    def _rows(self, output: str) -> pl.DataFrame:
        """An output with no monitored draws of its own is drawn afresh given the others, and stands with them."""
        own = self._own_rows(output)
        return own if own.height else self.table

    def _mixing(self, rows: pl.DataFrame) -> list[Finding]:
        if self.draws < FEWEST_DRAWS:
            return [Finding(TOO_FEW, "There are too few draws to check convergence.")]
        found, enough = [], ESS_PER_CHAIN * self.chains
        loose = rows.filter(pl.col("r_hat") > GOOD_R_HAT).sort("r_hat", descending=True, maintain_order=True)
        if (apart := loose.filter(pl.col("r_hat") > DISAGREEING_R_HAT)).height:
            text = (
                f"The chains disagree on {self._named(apart)} (R-hat up to {apart['r_hat'][0]:.2f}), so the "
                "summaries may blend different modes. Compare them with consensus(chain=...)."
            )
            found.append(Finding(DISAGREE, text))
        elif loose.height:
            text = f"R-hat is above {GOOD_R_HAT} for {self._named(loose)} (up to {loose['r_hat'][0]:.3f})."
            found.append(Finding(SHORT, text))
        if (scarce := rows.filter(pl.col("ess") < enough).sort("ess", maintain_order=True)).height:
            text = f"The effective sample size is under {enough} for {self._named(scarce)}"
            found.append(Finding(SHORT, f"{text} (down to {scarce['ess'][0]:.0f})."))
        return found

    def _still(self) -> pl.DataFrame:
        """The ranks, and the values that stand for ranks, that never moved and that nothing confirms."""
        still = self._own_rows("consensus").filter(pl.col("chains_moving") == 0, pl.col("r_hat").is_null())
        return still.clear() if self.results.settled or self.draws < FEWEST_DRAWS else still

    def _frozen(self) -> list[Finding]:
        texts = list(self.results.stuck)
        if not texts and (still := self._still()).height:
            texts.append(
                f"No chain ever changed {self._named(still)}. With strong data that can be right, but R-hat "
                "cannot tell it from a stuck chain, and no other check confirms it. Compare with `map`, or "
                "with another seed."
            )
        return [Finding(FROZEN, text) for text in texts]

    def _warned(self, output: str | None = None) -> list[Finding]:
        """The warnings that bear on an output."""
        texts = [text for text in self.results.warnings if output is None or output in outputs_of(text)]
        if self.results.ending and self.mixed() and not self._frozen():
            texts.append(self.results.ending)  # an interrupted run with nothing else against it
        return [Finding(WARNED, text) for text in texts]

    def _named(self, rows: pl.DataFrame) -> str:
        """The first row in words, and how many more there are."""
        row = rows.row(0, named=True)
        if row["parameter"] == "prediction":
            name = f"the prediction of {row['label']}"
        else:
            name = "the rank" if row["parameter"] == "rho" else row["parameter"]
            name += f" of {row['label']!r}" if row["label"] else ""
        name += f" in cluster {row['cluster']}" if self.clusters > 1 and row["cluster"] else ""
        return name + (f" and {rows.height - 1:,} more" if rows.height > 1 else "")


def as_table(outputs: dict[str, Standing]) -> pl.DataFrame:
    """output, verdict, r_hat, ess."""
    schema = {"output": pl.String, "verdict": pl.String, "r_hat": pl.Float64, "ess": pl.Float64}
    return pl.DataFrame([(output, *standing) for output, standing in outputs.items()], schema, orient="row")
