"""Numbers as people write them: 1,234.5 or 1.234,5 or $ (1 234)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayeschoice.arrays import Array
from bayeschoice.data.reading.options import Options
from bayeschoice.errors import DataError

PROBE = 64  # a column is first tried on this many cells, which spares a pass over most of those that will fail
CURRENCY = r"(?:US|AU?|CA?|HK|NZ|R)?\p{Sc}|USD|EUR|GBP|CNY|JPY|CHF|SEK|DKK|NOK|kr\.?|元"
GAP = r"[ '\x{2019}]"  # between thousands


def _pattern(decimal: str, thousands: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:(?:[{thousands}]\d{{3}})+|(?:{GAP}\d{{3}})+)"
    indian = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if thousands == "," else ""
    digits = rf"(?:\d+|{grouped}{indian})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return rf"^[-+]?(?:(?:{digits})(?:[eE][-+]?\d+)?|(?i:inf|infinity))$"


PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


@dataclass(frozen=True)
class Numerals:
    """A column of numbers in writing, whose values may depend on which mark is the decimal one."""

    cells: pa.Array  # without currency signs, and with any minus sign in front
    marks: frozenset[str]  # the decimal marks under which every cell is a number
    plain: Array | None = None  # the values under a decimal point, where the cells need no tidying

    def values(self, decimal: str) -> Array:
        """Read the cells: as integers if all are written so, else as floats with NaN for the missing."""
        if self.plain is not None and (decimal == "." or self.plain.dtype.kind == "i"):
            return self.plain
        digits = pc.replace_substring_regex(self.cells, rf"{GAP}|^\+|[{',' if decimal == '.' else '.'}]", "")
        values = _plain(pc.replace_substring(digits, ",", "."))
        assert values is not None  # the cells have matched the pattern
        return values

    def first_with_mark(self) -> int:
        """Find the first cell that holds a point or a comma; -1 if none does."""
        if self.plain is not None and self.plain.dtype.kind == "i":
            return -1
        return pc.index(pc.match_substring_regex(self.cells, "[.,]"), True).as_py()


def plain_numerals(cells: pa.Array) -> Numerals | None:
    """Recognise, quickly, a column in which every cell is null or a number that needs no tidying."""
    plain = _plain(cells)
    if plain is None:
        return None
    either = plain.dtype.kind == "i" or all_match(cells, PATTERNS[","] + "|(?i)^nan$")
    return Numerals(cells, frozenset(".," if either else "."), plain)


def numerals(cells: pa.Array) -> Numerals | None:
    """Recognise a column in which every cell is a number or null."""
    if plain := plain_numerals(cells):
        return plain
    if not all_match(cells[:PROBE], r"\pN|(?i)inf") or not _marks(_bare(cells[:PROBE])) or mixes_currencies(cells):
        return None
    if all_match(cells, r"^(\(\d+\)|\d+-)$"):  # labels such as (1) or 65-, not a column of debts
        return None
    bare = _bare(cells)
    marks = _marks(bare)
    return Numerals(bare, marks) if marks else None


def are_numbers(cells: pa.Array, decimal: str) -> Array:
    """Mark the cells that are numbers, each taken on its own."""
    return np.asarray(pc.match_substring_regex(_bare(cells), PATTERNS[decimal]).fill_null(False))


def all_match(cells: pa.Array, pattern: str) -> bool:
    """Say whether every cell that is not null matches."""
    return all(pc.all(pc.match_substring_regex(part, pattern), min_count=0).as_py() for part in (cells[:PROBE], cells))


def decimal_mark(columns: Mapping[str, Numerals], lines: pd.Index, options: Options, point_is_usual: bool) -> str:
    """Settle the file's one decimal mark from the cells that can be read in only one way.

    Failing those, 1.234 is taken at face value only where `point_is_usual`, as it is between commas.
    """
    if options.decimal is not None:
        return options.decimal

    def example(name: str) -> str:
        position = max(columns[name].first_with_mark(), 0)
        return f"{columns[name].cells[position].as_py()!r} (column {name!r}, line {lines[position]})"

    proof = {next(iter(column.marks)): name for name, column in columns.items() if len(column.marks) == 1}
    if len(proof) == 2:
        raise DataError(
            f"{options.name} seems to have both a decimal point, as in {example(proof['.'])}, and a decimal comma, as "
            f"in {example(proof[','])}. Say which it has with decimal='.' or decimal=','."
        )
    if proof:
        return next(iter(proof))
    for name, column in columns.items():
        position = column.first_with_mark()
        if position >= 0 and (not point_is_usual or pc.any(pc.match_substring(column.cells, ",")).as_py()):
            raise DataError(
                f"{options.name} does not show whether the mark in {example(name)} sets off thousands or decimals. "
                "Say which mark is the decimal one with decimal='.' or decimal=','."
            )
    return "."


def _plain(cells: pa.Array) -> Array | None:
    """Parse cells that are written as a program would write them. Arrow rounds correctly, so floats round-trip."""
    integers = None if cells.null_count else _cast(cells, pa.int64())
    return _cast(cells, pa.float64()) if integers is None else integers


def _cast(cells: pa.Array, to: pa.DataType) -> Array | None:
    try:
        cells[:PROBE].cast(to)
        return cells.cast(to).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None


def _bare(cells: pa.Array) -> pa.Array:
    cells = pc.utf8_normalize(cells, "NFKC")  # full-width digits and no-break spaces
    for pattern, replacement in (
        (rf" ?(?:{CURRENCY}) ?", " "),
        (r"[\x{2212}\x{2013}]", "-"),
        (r"^ *\( *([^()]*?) *\) *$|^ *([^-]*\d) *- *$", r"-\1\2"),  # as accountants write a negative number
        (r"^ *([-+]?) *| +$", r"\1"),
    ):
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    return cells


def _marks(bare: pa.Array) -> frozenset[str]:
    return frozenset(mark for mark, pattern in PATTERNS.items() if all_match(bare, pattern))


def mixes_currencies(cells: pa.Array) -> bool:
    """Say whether the cells bear different currency signs."""
    return len(pc.unique(pc.extract_regex(cells, f"(?P<sign>{CURRENCY})").drop_null().field("sign"))) > 1
