"""How long a first round's warm-up may be, and when its draws must end, for a result within the time limit.

Searches and tuning are in proportion to the warm-up, so a round with a shorter one is cheaper in every phase. It is
just the run of that fixed length. So the clock chooses only a length, which `settings` records.
"""

from dataclasses import dataclass

from raysamplers.engine import clock
from raysamplers.engine.loop import Run
from raysamplers.posterior.diagnostics import FEWEST_DRAWS

SHORTEST, GROWTH = 2, 4  # steps of warm-up; and how many times longer one must be for a restart to pay
_PREPARING, _WARMING = 0.4, 0.3  # shares of the time left
_SPARED = 150.0  # seconds, which is all that preparing need leave
_PATIENCE = 0.6  # the share that a warm-up may be seen to need at its start. Towards its end, it may take all
_EVIDENCE = 0.01  # the share over which the pace is measured before it counts
# Roughly, in working out the results: for a value drawn, and for an entry of the data.
_VALUE_SECONDS, _ENTRY_SECONDS = 4e-7, 5e-7


def preparing_until(deadline: float) -> float:
    """When searches and other preparations must be over, so that a shorter round can still take their place."""
    return max(clock.now() + _PREPARING * (deadline - clock.now()), deadline - _SPARED)


@dataclass
class Pacing:
    """The decisions on one run. `stride` is its sweeps in a step."""

    run: Run
    stride: int
    deadline: float

    def __post_init__(self) -> None:
        job, last = self.run.job, self.run.last
        values = sum(last.parameters[0][name].size for name in job.sampler.recorded) * len(last.parameters)
        self.each, self.fixed = values * _VALUE_SECONDS, len(job.rankers.entries.item) * _ENTRY_SECONDS

    def left(self, sweep: int) -> float:
        """The seconds for further sweeps, after those for the results of the draws so far."""
        return self.deadline - clock.now() - self.fixed - self.each * self.run.schedule.kept(sweep)

    def affordable(self) -> int:
        """The steps of warm-up that a new start could have."""
        steps = _WARMING * self.left(0) / (self.run.pace * self.stride + 1e-12)
        return int(min(max(steps, SHORTEST), self.run.schedule.draws))

    def too_slow(self, sweep: int) -> bool:
        """Whether the rest of the warm-up would leave too little time for draws."""
        warmup, left = self.run.schedule.warmup, self.left(sweep)
        if sweep >= warmup or warmup <= SHORTEST * self.stride or self.run.seconds < _EVIDENCE * left:
            return False
        return (warmup - sweep) * self.run.pace > (_PATIENCE + (1 - _PATIENCE) * sweep / warmup) * left

    def too_short(self, sweep: int, most: int) -> bool:
        """Whether there are draws to fall back on, and time for a much longer warm-up of at `most` so many steps."""
        longer = min(self.affordable(), most) * self.stride >= GROWTH * self.run.schedule.warmup
        return longer and self.run.schedule.kept(sweep) >= FEWEST_DRAWS

    def is_up(self, sweep: int) -> bool:
        """Whether another sweep would pass the limit."""
        return self.left(sweep) < self.run.pace
