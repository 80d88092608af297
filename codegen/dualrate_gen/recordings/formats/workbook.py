"""Excel's and LibreOffice's workbooks, through calamine. A sheet is read as the table of text that it would save as."""

from collections.abc import Sequence
from datetime import date, datetime, time, timedelta

from python_calamine import CalamineWorkbook, SheetTypeEnum

from dualrate_gen.recordings.formats.choosing import Group, choose_group
from dualrate_gen.recordings.recording import Recording
from dualrate_gen.recordings.request import Request
from dualrate_gen.recordings.tables.cells import Kind, kind_of
from dualrate_gen.recordings.tables.table import read_table
from dualrate_gen.recordings.tables.text import held_text
from dualrate_gen.recordings.tables.wrapped import unwrapper

# A duration becomes a date, so that the table has its unit. Any day will do.
_DAY_ZERO = datetime(2000, 1, 1)
# Enough rows to get past a header.
_PROBED_ROWS = 200


def read(request: Request) -> Recording:
    with request.path.open("rb") as stream, CalamineWorkbook.from_filelike(stream) as book:
        names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        sheets = [sheet for sheet in map(book.get_sheet_by_name, names) if sheet.height]
    if not sheets:
        raise request.error("its sheets are empty; choose another")
    sheets = [sheet for sheet in sheets if _has_numbers(sheet.to_python(nrows=_PROBED_ROWS))] or sheets
    groups = [Group(sheet.name, sheet.height, _texts(sheet.to_python(nrows=_PROBED_ROWS))) for sheet in sheets]
    # With the empty rows above it, a line in a message is the sheet's own row.
    rows = sheets[choose_group(request, groups, "sheet")].to_python(skip_empty_area=False)
    text = "".join("\t".join(map(_as_text, row)) + "\n" for row in rows)
    return read_table(request, held_text(unwrapper(text, request)(text)))


def _has_numbers(rows: Sequence[Sequence[object]]) -> bool:
    """Numbers may also be stored as text."""
    return any(kind_of(_as_text(cell)) is Kind.NUMBER for row in rows for cell in row)


def _texts(rows: Sequence[Sequence[object]]) -> list[str]:
    return [cell for row in rows for cell in row if isinstance(cell, str) and not cell.isdecimal()]


def _as_text(cell: object) -> str:
    if isinstance(cell, int | float):
        return repr(float(cell)).removesuffix(".0")
    if isinstance(cell, timedelta):
        cell = _DAY_ZERO + cell
    if isinstance(cell, date):
        # At midnight the library gives a date alone.
        moment = cell if isinstance(cell, datetime) else datetime.combine(cell, time())
        return moment.isoformat(" ", "microseconds")
    return cell.isoformat("microseconds") if isinstance(cell, time) else " ".join(str(cell).split())
