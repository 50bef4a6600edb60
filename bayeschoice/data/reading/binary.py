"""Workbooks, and the files of Parquet, Stata and SPSS."""

import io
from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd

from bayeschoice.data.names import find_column, match
from bayeschoice.data.reading.layout import TOP_ROWS, body, column_names, find_header
from bayeschoice.data.reading.options import Options
from bayeschoice.errors import DataError, listing, suggest


@contextmanager
def _reading(name: str, form: str) -> Iterator[None]:
    """Report a damaged file. Each library has errors of its own for that, some from deep inside its parser."""
    try:
        yield
    except (DataError, MemoryError):
        raise
    except Exception as error:
        raise DataError(f"{name} cannot be read as {form} ({error}). Save it again, or save it as CSV.") from None


def read_workbook(content: bytes, options: Options) -> pd.DataFrame:
    """Read the named sheet, or the only visible one that is more than a column of notes, indexed by row number."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with _reading(options.name, "a workbook"):
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        if options.sheet is None:
            visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
            widths = {name: book.get_sheet_by_name(name).width for name in visible}
            names = [name for name in visible if widths[name] > 1] or [name for name in visible if widths[name]]
            if len(names) > 1:
                raise DataError(f"{options.name} has the sheets {listing(names, 10)}. Name one with sheet=.")
        else:
            known = [sheet.name for sheet in sheets]
            names = [match(options.sheet, known)]
            if names[0] is None:
                raise DataError(f"{options.name} has no sheet {options.sheet!r}. {suggest(options.sheet, known)}")
        stored = book.get_sheet_by_name(names[0]).to_python(skip_empty_area=False) if names else []
    rows = [[_sheet_value(cell) for cell in row] for row in stored]
    top = rows[: TOP_ROWS + (options.header or 0)]
    header = find_header(
        [(line, ["" if cell is None else str(cell) for cell in row]) for line, row in enumerate(top, 1)], options
    )
    cells = pd.DataFrame(rows, index=range(1, len(rows) + 1), dtype=object).iloc[header[0] :]
    return body(cells, header, options)


def _sheet_value(cell: object) -> object:
    if isinstance(cell, str):
        return cell.strip() or None
    return int(cell) if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53 else cell


def read_parquet(content: bytes, options: Options) -> pd.DataFrame:
    """Read a Parquet file, with a named index as ordinary columns."""
    with _reading(options.name, "Parquet"):
        table = pd.read_parquet(io.BytesIO(content))
        table = table.reset_index(drop=not any(table.index.names))
    return _numbered(table, options)


def read_labelled(content: bytes, form: str, options: Options) -> pd.DataFrame:
    """Read a file of Stata or SPSS, whose numbers may carry labels."""
    import pyreadstat

    with _reading(options.name, form):
        read = pyreadstat.read_dta if form == "Stata" else pyreadstat.read_sav
        table, about = read(io.BytesIO(content), encoding=options.encoding)
    table.attrs["source"] = options.name
    for name in options.value_labels:
        column = find_column(table, name)
        labels = about.variable_value_labels.get(column, {})
        unlabelled = [value for value in table[column].dropna().unique() if value not in labels]
        if unlabelled:
            raise DataError(
                f"{column!r} in {options.name} has no label for {listing(unlabelled)}. Take it out of value_labels."
            )
        table[column] = table[column].map(labels)
    return _numbered(table.apply(_whole), options)


def _whole(values: pd.Series) -> pd.Series:
    """Give whole numbers an integer type, as SPSS stores every number as a float."""
    if values.dtype.kind == "f" and ((values % 1 == 0) & (values.abs() < 2**53)).all():
        return values.astype("int64")
    return values


def _numbered(table: pd.DataFrame, options: Options) -> pd.DataFrame:
    table = table.set_axis(column_names(table.columns, options), axis=1).set_axis(range(1, len(table) + 1))
    table = table[~table.index.isin(list(options.skip_lines))]
    if table.empty:
        raise DataError(f"{options.name} has no rows. Export it again.")
    return table
