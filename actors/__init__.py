"""Ray actors that hold objects and run their methods. This package knows no statistics."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from actors.connection import connect, private_instance
from actors.errors import Unavailable, WorkerLost

if TYPE_CHECKING:
    from actors.team import Team

__all__ = ["Unavailable", "WorkerLost", "open_team", "private_instance"]


@contextmanager
def open_team(address: str | None, versions: dict[str, str]) -> Iterator["Team"]:
    """A team on the Ray session that is open, on the cluster at `address`, or on a private instance.

    Every actor must have the packages named in `versions`, at those versions.
    """
    with connect(address) as private:
        from actors.team import Team  # Ray may be imported only once its environment is set

        team = Team(versions, elastic=private)
        try:
            yield team
        finally:
            team.dismiss()
