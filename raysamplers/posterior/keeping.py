"""Where a run is kept while it is sampled, so that an earlier run in its folder stays until it can be replaced."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from raysamplers.posterior.folder import Folder, claim, holds_run, unused_path


class Keeper:
    """`folder` takes the run's checkpoints. Beside an earlier run it is a run folder of its own, inside that one."""

    def __init__(self, home: Folder, aside: Folder | None = None) -> None:
        self.home, self.folder = home, aside or home

    @property
    def waiting(self) -> bool:
        """Whether an earlier run is still in place."""
        return self.folder is not self.home

    def move_in(self) -> None:
        """From now on commits go to the run's own folder. The first must be a whole fit."""
        self.folder = self.home


@contextmanager
def keep_new_run(path: str | Path, *, overwrite: bool) -> Iterator[Keeper]:
    """Claims the folder. The one inside it goes in the end, if the run has moved out or left nothing there."""
    with claim(path, overwrite=overwrite) as home, ExitStack() as stack:
        if not holds_run(path):
            yield Keeper(home)
            return
        aside = Folder(unused_path(home.path, "unfinished"))

        def tidy() -> None:
            if home.manifest["files"] or not aside.manifest["files"]:
                aside.remove()

        stack.callback(tidy)
        stack.enter_context(claim(aside.path, overwrite=False))
        yield Keeper(home, aside)
