"""How a run goes on from its checkpoint, and when one that lengthens itself stops.

Each round makes all earlier sweeps warm-up and doubles the thinning, so it is also a run of fixed length. The
rules for stopping read the draws alone, and so give the same answer on any back end and after a `resume`.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from raysamplers.engine.contract import Schedule
from raysamplers.options import THIN, WARMUP
from raysamplers.posterior import verdicts

MOST_ROUNDS = 10  # the last is 512 times as long as the first
TEMPERATURES = 12
# R-hat has improved if its excess over 1 fell below this share. That of stuck chains wavers by a few percent.
_IMPROVED = 0.9
_APART = 1.3  # below this R-hat the chains do cross between their modes, and it falls by fits and starts


class Round(NamedTuple):
    """How a whole round stood. `r_hat` is None if it was infinite; `frozen` is `Judgement.doubts`."""

    warmup: int
    thin: int
    verdict: str
    r_hat: float | None
    ess: float | None
    frozen: int

    @classmethod
    def of(cls, schedule: Schedule, judgement: verdicts.Judgement) -> "Round":
        """The record of a round that has just ended."""
        verdict, r_hat, ess = judgement.overall()
        finite = None if r_hat == math.inf else r_hat  # JSON has no infinity
        return cls(schedule.warmup, schedule.thin, verdict, finite, ess, judgement.doubts())


class Handover(NamedTuple):
    """Where today's sampler took over from an earlier one, or where `update` added rankers."""

    draws: int
    """The draws per chain that the earlier sampler made."""

    counting_from: int
    """The sweep at which the sampler's counters began again, or 0 if they carried over."""

    rankers: int = 0
    """After an `update`: the rankers of the last whole fit. Its warm-up is next."""

    warmup: int = 0


@dataclass(frozen=True)
class Course:
    """What a checkpoint needs besides its arrays."""

    schedule: Schedule
    """The length that the checkpoint is on its way to, in steps."""

    revision: int
    """That of the sampler which made the checkpoint."""

    rounds: tuple[Round, ...] | None = None
    """The whole rounds so far. None if the length is fixed."""

    handover: Handover | None = None

    temperatures: int | None = None
    """The rungs of each chain's ladder. None is one, with leave to turn to tempering."""

    resamples: int | None = None
    """As many as the user asked for. None leaves that to the fit."""

    @property
    def rungs(self) -> int:
        """The replicas of each chain."""
        return self.temperatures or 1

    @property
    def tempered(self) -> bool:
        """Whether there is a ladder."""
        return self.rungs > 1

    @property
    def hurried(self) -> bool:
        """Whether a time limit cut the first round's warm-up, and with it the searches and the tuning."""
        return self.rounds is not None and self.schedule.warmup < self.schedule.draws

    def restarted(self, warmup: int) -> "Course":
        """The course of a first round with another warm-up, which starts from the beginning."""
        return replace(self, schedule=replace(self.schedule, warmup=warmup), rounds=(), handover=None)

    @property
    def first_warmup(self) -> int:
        """The warm-up before any `update` made earlier draws part of it."""
        return self.handover.warmup if self.handover and self.handover.rankers else self.schedule.warmup

    def calls_for_tempering(self, patience: int) -> bool:
        """Whether plain chains have had their chance. They may disagree for fewer than `patience` rounds."""
        if self.temperatures is not None or not self.rounds:
            return False
        reason, last = self.reason_to_stop(), self.rounds[-1]
        if reason is not None:
            return reason in ("no progress", "longest")
        return len(self.rounds) >= patience and last.verdict == verdicts.DISAGREE

    def turned(self) -> "Course":
        """The course of a tempered run, which starts from the beginning."""
        schedule = replace(self.schedule, warmup=WARMUP, thin=THIN)
        return Course(schedule, self.revision, (), None, TEMPERATURES, self.resamples)

    @property
    def round(self) -> int:
        """The number of the round that the schedule belongs to, from 1."""
        return self.schedule.thin.bit_length()

    def after(self, judgement: verdicts.Judgement) -> "Course":
        """This course with its round on record. A `resume` may judge the last one again."""
        earlier = (self.rounds or ())[: self.round - 1]
        return replace(self, rounds=(*earlier, Round.of(self.schedule, judgement)))

    def doubled(self) -> "Course":
        """The next round's course."""
        schedule = replace(self.schedule, warmup=self.schedule.sweeps, thin=2 * self.schedule.thin)
        return replace(
            self,
            schedule=schedule,
            handover=self.handover and self.handover._replace(draws=0, counting_from=0),
        )

    def reason_to_stop(self) -> str | None:
        """Why no further round should follow this one, whatever time is left."""
        if self.rounds is None:
            return "fixed length"
        if not self.rounds:
            return None
        last = self.rounds[-1]
        if self.hurried and last.verdict != verdicts.CONVERGED:
            return None
        if last.verdict in (verdicts.CONVERGED, verdicts.WARNED):
            return "converged" if last.verdict == verdicts.CONVERGED else "only warnings"
        if _stalled(self.rounds[-3:]):
            return "no progress"
        return "longest" if len(self.rounds) >= MOST_ROUNDS else None


def _stalled(rounds: tuple[Round, ...]) -> bool:
    """Whether disagreement, or a frozen consensus, has lasted through two doublings and is no better."""
    if len(rounds) < 3:
        return False
    first, last = rounds[0], rounds[-1]
    if all(one.verdict == verdicts.DISAGREE for one in rounds):
        return (last.r_hat or math.inf) - 1 >= max(_IMPROVED * ((first.r_hat or math.inf) - 1), _APART - 1)
    return all(one.frozen for one in rounds) and last.frozen >= first.frozen
