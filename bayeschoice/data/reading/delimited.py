"""From the text of a CSV or TSV file to its cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from bayeschoice.data.reading.cells import trimmed
from bayeschoice.data.reading.layout import TOP_ROWS, Row, body, find_header
from bayeschoice.data.reading.options import Options
from bayeschoice.errors import DataError

SEPARATORS = "\t;|,"  # on a tie the earlier wins: commas turn up inside names and numbers far more often than tabs


def read_delimited(content: bytes, options: Options) -> tuple[pd.DataFrame, str]:
    """Split UTF-8 text into named columns of text cells, indexed by line, and say which separator it has."""
    hint = re.match(rb'"?sep=([\t -~])"?\n', content)  # Excel's own way to name the separator
    if hint:
        content = content[hint.end() - 1 :]
    separator = options.separator or (hint[1].decode() if hint else _find_separator(content))
    if b'"' in content and b'" ' in content:  # the search for one byte is much the quicker
        content = re.sub(rb'(?m)(?<!")" +(?=%s|$)' % re.escape(separator.encode()), b'"', content)
    header = find_header(list(islice(_rows(content, separator, options), TOP_ROWS + (options.header or 0))), options)
    cells = _regular_cells(content, separator, header)
    if cells is not None:
        return body(cells, header, options), separator
    return _irregular_body(content, separator, header, options), separator


def _lines(content: bytes) -> Iterator[str]:
    return (line.decode() for line in io.BytesIO(content))


def _find_separator(content: bytes) -> str:
    """Pick the separator that splits the most rows into the same number of cells."""
    lines = list(islice((line for line in _lines(content) if line.strip()), TOP_ROWS))

    def agreement(separator: str) -> int:
        try:
            widths = [len(row) for row in csv.reader(lines, delimiter=separator, skipinitialspace=True)]
        except csv.Error:
            return 0
        usual = Counter(widths[len(widths) // 2 :]).most_common(1)
        return widths.count(usual[0][0]) if usual and usual[0][0] > 1 else 0

    best = max(SEPARATORS, key=agreement)
    return best if agreement(best) else ","


def _rows(content: bytes, separator: str, options: Options) -> Iterator[Row]:
    """Yield each row with the line on which it starts. A skipped line is not parsed, as it may be the broken one."""
    skipped = set(options.skip_lines)
    first = options.header or 1
    lines = ("\n" if number in skipped or number < first else line for number, line in enumerate(_lines(content), 1))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    start = 1
    try:
        for cells in reader:
            yield start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"Line {start} of {options.name} has a quotation mark that is out of place or never closed ({error}). "
            f"Mend it, or leave the line out with skip_lines=[{start}]."
        ) from None


def _regular_cells(content: bytes, separator: str, header: Row) -> pd.DataFrame | None:
    """Split the rows quickly with Arrow, provided that each is one line with as many cells as the header."""
    line, names = header
    if separator == " " or (b'"' in content and b' "' in content) or any("\n" in name for name in names):
        return None
    stream = io.BytesIO(content)
    start = sum(map(len, islice(stream, line)))
    positions = [str(position) for position in range(len(names))]
    types = dict.fromkeys(positions, pa.string())
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(content)[start:],
            pyarrow.csv.ReadOptions(column_names=positions, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=types, null_values=[""], strings_can_be_null=True, check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    lines = content.count(b"\n", start) + (not content.endswith(b"\n"))
    last_line = content[content.rfind(b"\n", 0, -1) + 1 :]
    if len(table) != lines or last_line.count(b'"') % 2:
        return None
    spaced = b" " in content or not content.isascii() or (separator != "\t" and b"\t" in content)
    return _frame(map(trimmed, table.columns) if spaced else table.columns, pd.RangeIndex(line + 1, line + 1 + lines))


def _irregular_body(content: bytes, separator: str, header: Row, options: Options) -> pd.DataFrame:
    """Split the rows one by one, and refuse any whose cells do not line up with the header."""
    header_line, names = header
    width = len(names)
    named = max(position for position, name in enumerate(names, 1) if name)
    lines, rows, misfits = [], [], {}
    for line, cells in _rows(content, separator, options):
        if line > header_line:
            if len(cells) < named or any(cell.strip() for cell in cells[width:]):
                misfits[line] = len(cells)
            lines.append(line)
            rows.append(cells if len(cells) == width else [*cells, *[""] * width][:width])
    columns = [trimmed(pa.array([row[column] for row in rows], pa.string())) for column in range(width)]
    table = body(_frame(columns, pd.Index(lines, dtype="int64")), header, options)
    for line, count in misfits.items():
        if count > width or line in table.index:
            raise DataError(
                f"Line {line} of {options.name} has {count} cells, but line {header_line} names {named} columns. Mend "
                f"it, or leave it out with skip_lines=[{line}]. If the columns are not separated by {separator!r}, "
                "give separator=; if their names are on another line, give header=."
            )
    return table


def _frame(columns: Iterable[pa.Array], lines: pd.Index) -> pd.DataFrame:
    arrays = {position: pd.arrays.ArrowExtensionArray(column) for position, column in enumerate(columns)}
    return pd.DataFrame(arrays, index=lines, copy=False)
