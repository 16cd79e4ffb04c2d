"""The largest problems that the package takes on."""

from raysamplers.errors import InputError
from raysamplers.machine import free_memory

MAX_ITEMS = 30_000  # ranks are stored in 16 bits
MAX_RATED_ITEMS = 500_000  # for ratings, under personal scores
MAX_RANKERS = 2_000_000_000  # counts included; statistics are 32-bit integers
MAX_COLUMNS = 32_000
MAX_CELLS = 500_000_000  # rows times the columns in use
MAX_LINE_BYTES = 16_000_000
MAX_UNPACKED_BYTES = 4_000_000_000
# Real data packs by a factor of 3 to 30. A far larger one is refused early.
MAX_PACKING, PACKING_CHECKED_FROM = 200, 250_000_000
_TRIFLE = 100_000  # bytes, which take less time to use than to ask for


def check_memory(needed: float, what: str, remedy: str) -> None:
    """Refuses, before anything is allocated, work that needs more bytes than are free."""
    if needed > _TRIFLE and needed > (free := free_memory()):
        raise InputError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. {remedy}"
        )


def check_table(name: str, rows: int, columns: int) -> None:
    """Refuses a table that is too large to read."""
    if columns > MAX_COLUMNS:
        raise InputError(
            f"{name} has {columns:,} columns and the limit is {MAX_COLUMNS:,}. "
            "Save it in long form, with the columns ranker, item and rank."
        )
    remedy = "Leave out rankers or columns that the analysis does not need."
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"{name} has {rows:,} rows of {columns:,} columns, and the limit is {MAX_CELLS:,} cells. {remedy}"
        )
    check_memory(20 * rows * columns, f"Reading the {rows:,} rows of {name}", remedy)
