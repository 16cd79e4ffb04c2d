"""Ray actors that hold objects and run their methods. This package knows no statistics."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from actors.connection import connect, private_instance
from actors.errors import Unavailable, WorkerLost

if TYPE_CHECKING:
    from actors.team import Team

__all__ = ["Unavailable", "WorkerLost", "open_team", "private_instance"]


@contextmanager
def open_team(
    address: str | None,
    versions: dict[str, str],
    *,
    cpus: int | None,
    local_cpus: int,
    wait: float,
    tell: Callable[[str], None],
) -> Iterator["Team"]:
    """A team on the Ray session that is open, on the cluster at `address`, or on a private instance.

    Every actor must have the packages named in `versions`, at those versions. The team asks for `cpus`, if given,
    and waits `wait` seconds for the first, which it reports through `tell`. A private instance gets `local_cpus`.
    """
    with connect(address, cpus or local_cpus) as private:
        from actors.seats import Seats  # Ray may be imported only once its environment is set
        from actors.team import Team

        team = Team(versions, None if private else Seats(wait, tell), cpus)
        try:
            yield team
        finally:
            team.close()
