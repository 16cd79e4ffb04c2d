"""The block of a wide table that holds the answers, as its values show it."""

from dataclasses import dataclass

from raysamplers.data.files.table import Table
from raysamplers.data.request import hint
from raysamplers.errors import InputError

# Two codes form a ranking in half of the rows by chance. This many steps from one ranked item to the next, over
# all rows, are no accident.
ENOUGH = 8
MOST = 0.9  # of the rows; the rest may be slips


def reach(columns: list[int], beside: set[int]) -> tuple[int, int]:
    """The first and the last column, once `columns` have taken in those of `beside` that adjoin them."""
    first, last = columns[0], columns[-1]
    while first - 1 in beside:
        first -= 1
    while last + 1 in beside:
        last += 1
    return first, last


@dataclass(frozen=True)
class Block:
    """Columns whose rows are rankings. `rival` is another choice of columns that is as likely."""

    columns: list[int]
    rival: list[int] | None = None

    def settled(self, table: Table) -> list[int]:
        """The columns, or a question if they have a rival."""
        if self.rival is None:
            return self.columns
        more = [at for at in self.rival if at not in self.columns]
        is_wider = len(self.rival) - len(more) == len(self.columns)
        raise InputError(
            f"{table.file}: the answers may be under {table.listing(self.columns)}, or "
            f"{'also ' * is_wider}under {table.listing(more if is_wider else self.rival)}. Name their columns "
            f"with {hint('columns')}, or leave others out with {hint('ignore')}."
        )
