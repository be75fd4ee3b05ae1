"""Rows of cells from an xlsx workbook, ordinary or Strict Open XML."""

import datetime as dt
import io
import warnings
import zipfile
from functools import partial
from typing import Any

from publisher.errors import InputError
from publisher.sources.tables import content, safe_xml
from publisher.sources.tables.cells import Cell, as_percentage
from publisher.sources.tables.sheets import MAX_COLUMNS, Rows, Sheet

_STRICT = b"http://purl.oclc.org/ooxml/"
_ORDINARY = b"http://schemas.openxmlformats.org/"
_ORDINARY_NAMESPACES = {
    b"spreadsheetml/main": b"spreadsheetml/2006/main",
    b"officeDocument/relationships": b"officeDocument/2006/relationships",
}


def workbook_sheets(name: str, data: bytes) -> list[Sheet]:
    import openpyxl

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        _check(name, archive)
        file = _as_ordinary(archive) if _is_strict(archive) else io.BytesIO(data)
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        return [
            Sheet(partial(_worksheet_rows, name, sheet), tab=sheet.title)
            for sheet in book.worksheets
            if sheet.sheet_state == "visible"
        ]
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise _damaged(name) from error


def _check(name: str, archive: zipfile.ZipFile) -> None:
    members = archive.infolist()
    # zipfile reads no more of a member than its declared size, so this bounds the real one.
    if sum(member.file_size for member in members) > content.MAX_BYTES:
        raise content.too_large(name, content.MAX_BYTES)
    if not any(member.filename.startswith("xl/") for member in members):
        raise InputError(f"{name} is a zip archive, not an xlsx workbook. Unpack it first.")
    for member in members:
        with archive.open(member) as part:
            safe_xml.refuse_doctype(name, part)


def _is_strict(archive: zipfile.ZipFile) -> bool:
    return "xl/workbook.xml" in archive.namelist() and _STRICT in archive.read("xl/workbook.xml")


def _as_ordinary(strict: zipfile.ZipFile) -> io.BytesIO:
    """For cells, Strict differs only in its namespaces, which openpyxl does not know."""
    with zipfile.ZipFile(file := io.BytesIO(), "w") as ordinary:
        for member in dict.fromkeys(strict.namelist()):
            part = strict.read(member)
            for old, new in _ORDINARY_NAMESPACES.items():
                part = part.replace(_STRICT + old, _ORDINARY + new)
            ordinary.writestr(member, part)
    return file


def _damaged(name: str) -> InputError:
    return InputError(f"{name} is a damaged xlsx workbook. Save it again, or as CSV.")


def _worksheet_rows(name: str, sheet: Any) -> Rows:
    sheet.reset_dimensions()  # some programs declare a smaller range than they fill
    try:
        for line, row in enumerate(sheet.iter_rows(), 1):
            if line > 2**20:
                raise ValueError("more rows than a worksheet can have")
            yield line, [_worksheet_cell(cell) for cell in row[:MAX_COLUMNS]]
    except Exception as error:
        raise _damaged(name) from error


def _worksheet_cell(cell: Any) -> Cell:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    return as_percentage(value) if cell.number_format.endswith("%") else float(value)
