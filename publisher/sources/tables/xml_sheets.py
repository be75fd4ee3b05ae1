"""Rows of cells from XML: a workbook saved as XML Spreadsheet 2003, or a feed of records."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import partial
from xml.etree.ElementTree import Element

from publisher.errors import InputError
from publisher.sources.tables import safe_xml
from publisher.sources.tables.cells import Cell, as_percentage, shown
from publisher.sources.tables.sheets import MAX_COLUMNS, Rows, Sheet

_DAY_OF_A_BARE_TIME = "1899-12-31T"


def xml_sheets(name: str, data: bytes) -> list[Sheet]:
    root = safe_xml.parse(name, data)
    if root.tag != "Workbook":
        records = _records(root)
        titles = list(_envelope(root, set(records)))
        return [Sheet(partial(_record_rows, records), unit="record", titles=titles)]
    percent_styles = {
        style.get("ID", "")
        for style in root.iterfind("Styles/Style")
        for number in style.iterfind("NumberFormat")
        if number.get("Format", "").endswith(("%", "Percent"))
    }
    return [
        Sheet(
            partial(_worksheet_rows, name, sheet, percent_styles),
            tab=sheet.get("Name") or f"Sheet{number}",
        )
        for number, sheet in enumerate(root.iterfind("Worksheet"), 1)
        if "Hidden" not in sheet.findtext("WorksheetOptions/Visible", "")
    ]


def _worksheet_rows(name: str, sheet: Element, percent_styles: set[str]) -> Rows:
    column_styles = {
        place: column.get("StyleID")
        for first, column in _placed(name, sheet.iterfind("Table/Column"), "Span")
        for place in range(first, min(first + _count(name, column, "Span"), MAX_COLUMNS) + 1)
    }
    for line, row in _placed(name, sheet.iterfind("Table/Row"), "Span"):
        cells: list[Cell] = []
        for place, cell in _placed(name, row.iterfind("Cell"), "MergeAcross"):
            if place > MAX_COLUMNS:
                break
            style = cell.get("StyleID") or row.get("StyleID") or column_styles.get(place)
            cells += [""] * (place - 1 - len(cells))
            cells.append(_value(cell.find("Data"), is_percent=style in percent_styles))
        yield line, cells


def _placed(name: str, elements: Iterator[Element], span: str) -> Iterator[tuple[int, Element]]:
    """Empty rows and cells are left out, and the one after them states its own place."""
    free = 1
    for element in elements:
        place = _count(name, element, "Index") or free
        if place < free:
            raise InputError(f"{name} has two cells or rows in one place. Save it again.")
        yield place, element
        free = place + _count(name, element, span) + 1


def _count(name: str, element: Element, attribute: str) -> int:
    text = element.get(attribute, "0")
    if not (text.isascii() and text.isdigit() and len(text) < 8):
        raise InputError(f"{name} has an {attribute} of {shown(text)}. Save it again.")
    return int(text)


def _value(data: Element | None, *, is_percent: bool) -> Cell:
    if data is None:
        return ""
    text = "".join(data.itertext())
    if data.get("Type") != "Number":
        return text.removeprefix(_DAY_OF_A_BARE_TIME)
    try:
        number = float(text)
    except ValueError:
        return text
    return text if not math.isfinite(number) else as_percentage(number) if is_percent else number


def _envelope(element: Element, records: set[Element]) -> Iterator[list[Cell]]:
    """The tag and text of each value outside the records, such as the date of them all."""
    if element not in records:
        if not len(element):
            yield [element.tag, element.text or ""]
        for child in element:
            yield from _envelope(child, records)


def _record_rows(records: list[Element]) -> Rows:
    """A header of the tags that hold values, then a row for each record."""
    fields: dict[tuple[str, int], None] = {}
    for record in records:
        if len(fields) < MAX_COLUMNS:
            fields |= dict.fromkeys(_values(record))
    header = list(fields)[:MAX_COLUMNS]
    yield 0, [tag for tag, _ in header]
    for number, values in enumerate(map(_values, records), 1):
        yield number, [values.get(field, "") for field in header]


def _records(root: Element) -> list[Element]:
    """The outermost of the commonest elements that hold others, such as a feed's entries."""
    groups: defaultdict[tuple[int, str], list[Element]] = defaultdict(list)
    level, depth = [root], 0
    while level:
        for element in level:
            groups[depth, element.tag].append(element)
        level, depth = [child for element in level for child in element if len(child)], depth + 1
    return max(groups.values(), key=len)


def _values(record: Element) -> dict[tuple[str, int], str]:
    """A tag that comes twice makes two columns, so that neither value hides the other."""
    seen: Counter[str] = Counter()
    values = {}
    for leaf in record.iter():
        if not len(leaf):
            values[leaf.tag, seen[leaf.tag]] = leaf.text or ""
            seen[leaf.tag] += 1
    return values
