"""The largest inputs accepted. Each is checked before the memory is spent."""

from __future__ import annotations

from functools import cache

from pcg_dask._errors import InputError
from pcg_dask._memory import machine_memory

MAX_ROWS = 20_000_000
MAX_COLUMNS = 1_000_000
MAX_CELLS = 500_000_000
MAX_VARIABLES = 10_000
MAX_TEXT_CELLS = 20_000_000
MAX_TEXT_BYTES = 16 * 10**9
MAX_LINE_BYTES = 32 * 10**6
MAX_WORKBOOK_BYTES = 10**9
MAX_WORKBOOK_CELLS = 20_000_000

# Lazy inputs are brought into memory this many cells at a time.
BATCH_CELLS = 2**23

# (size from which the rule applies, largest ratio to the file's size). Real tables compress 2 to 50 times
# as text; typed formats do better on sparse counts, since a zero is 8 bytes there.
TEXT_EXPANSION = (4 * 10**6, 200)
TYPED_EXPANSION = (256 * 10**6, 1000)

_memory = cache(machine_memory)


def refuse_over(amount: float, limit: int, unit: str) -> None:
    """Refuse an input that has more than `limit` of something."""
    if amount > limit:
        raise InputError(f"The table is too large: the limit is {limit:,} {unit}. Use a part of it.")


def check_shape(rows: int, columns: int) -> None:
    """Refuse a table past the limits, or past this machine's memory."""
    if rows > MAX_ROWS or columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"The table is too large, at {rows:,} rows × {columns:,} columns: the limits are {MAX_ROWS:,} "
            f"rows, {MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells. Use a part of it."
        )
    if 8 * rows * columns > (memory := _memory()):
        raise InputError(
            f"The table is too large for this machine: {rows:,} × {columns:,} numbers take "
            f"{8e-9 * rows * columns:.1f} GB, and it has {memory / 1e9:.1f} GB. Use a part of it."
        )


def check_expansion(expanded: int, stored: int, rule: tuple[int, int] | None = None) -> None:
    """Refuse a small file that unpacks to a huge one."""
    floor, ratio = rule or TYPED_EXPANSION
    if expanded > max(floor, ratio * stored):
        raise InputError(
            f"The file is too large once unpacked: its {stored:,} bytes expand to at least {expanded:,}, past "
            f"the limit of {ratio} times. If it is a real table, save it without compression."
        )
