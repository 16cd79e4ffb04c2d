"""One ladder on one worker and on two: python -m scripts.benchmarks.tempering."""

import itertools
from contextlib import ExitStack
from functools import partial
from unittest import mock

import numpy as np

import actors
import raysamplers as rs
from raysamplers.engine import tempered
from raysamplers.engine.backends import Where
from raysamplers.engine.contract import Job, Snapshot
from raysamplers.engine.ladder import Tempering
from raysamplers.engine.session import local_session, open_session
from scripts.benchmarks.common import header, public, row, timed

RUNGS, TURNS = 16, 20
LAYOUTS = list(itertools.product(("ray", "threads"), (1, 2)))


def paces(job: Job, steps: int) -> dict[tuple[str, int], float]:
    """Milliseconds for a step. The layouts take turns, so that a machine's changing speed hits all alike."""
    start, sweeps = Snapshot(0, [job.sampler.start(0)], None, {}), steps * job.sampler.stride
    with ExitStack() as stack:
        ladders, seconds = {}, dict.fromkeys(LAYOUTS, 0.0)
        for backend, count in LAYOUTS:
            session = stack.enter_context(open_session(1, Where(backend), False))
            with mock.patch.object(tempered, "_useful_workers", return_value=count):
                ladders[backend, count] = tempered.Ladders(job, start, session, Tempering(RUNGS, 0), None)
        for turn, layout in itertools.product(range(TURNS + 1), LAYOUTS):
            took = timed(partial(ladders[layout].advance, turn * sweeps, np.full(sweeps, -1)))[1]
            seconds[layout] += took * (turn > 0)  # the first turn loads the kernels
    return {layout: 1000 * total / TURNS / steps for layout, total in seconds.items()}


def main() -> None:
    """Prints a row for a dear step and one for a cheap step."""
    cases = {
        "200 films, 5 clusters": (
            rs.Mallows(clusters=5),
            rs.read(public("ml-latest-small"), top_items=200),
            4,
        ),
        "Sushi, 6 clusters": (rs.Mallows(clusters=6), rs.read(public("sushi.csv")), 50),
    }
    header("Case", "One actor, ms a step", "Two actors", "Speed-up", "That of two threads")
    with actors.private_instance(cpus=3):
        for name, (model, data, steps) in cases.items():
            with local_session(1) as session:
                ms = paces(model.prepare_tempered(data, 80, session, 1), steps)
            gains = (f"{ms[backend, 1] / ms[backend, 2]:.2f}" for backend in ("ray", "threads"))
            row(name, ms["ray", 1], ms["ray", 2], *gains)


if __name__ == "__main__":
    main()
