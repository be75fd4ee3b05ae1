"""XML workbooks and feeds, and that no entity is ever expanded."""

import datetime as dt
import io
import zipfile

import pytest

from publisher.sources.tables import content
from tests.sources.samples import CASES, PRICES, SECURITIES, workbook, xml_workbook

ROWS = [line.split(",") for line in PRICES.split()]
BOOK = xml_workbook(ROWS)
FEED = (CASES / "curves/treasury-feed.xml").read_text()
DOCTYPE = '<!DOCTYPE x [<!ENTITY price "99.125">]>'


def rezipped(data, change):
    with (
        zipfile.ZipFile(io.BytesIO(data)) as old,
        zipfile.ZipFile(file := io.BytesIO(), "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name).decode()))
    return file.getvalue()


def bid_cell(text):
    return BOOK.replace('<Data ss:Type="String">99.125</Data>', text)


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff\ufeff" + BOOK,
        BOOK.replace('"1.0"', '"1.0" encoding="UTF-16"').encode("utf-16"),
        BOOK.replace("<Row>", "<Row><Cell><Data>S&P, < 1 year&nbsp;</Data></Cell></Row><Row>", 1),
        BOOK.replace('ss:Index="1"', 'ss:MergeAcross="1"').replace("ss:Index", "other"),
        BOOK.replace('String">2023-01-31', 'DateTime">2023-01-31T00:00:00.000'),
        bid_cell('<Comment><Data>was 98</Data></Comment><Data ss:Type="Number">99.125</Data>'),
        bid_cell('<ss:Data ss:Type="String"><B>99</B>.125</ss:Data>'),
        BOOK.replace(
            "</Workbook>",
            BOOK[BOOK.index("<Worksheet") :]
            .replace("Sheet1", "Old")
            .replace(
                "</Table>",
                "</Table><WorksheetOptions><Visible>SheetHidden</Visible></WorksheetOptions>",
            ),
        ),
    ],
    ids=[
        "marks",
        "UTF-16",
        "bare signs",
        "merged",
        "dates",
        "comment",
        "rich text",
        "hidden sheet",
    ],
)
def test_an_xml_workbook_reads_as_it_shows(read, text):
    assert read(text).inputs == read(PRICES).inputs


def test_an_xml_cell_formatted_as_a_percentage_reads_as_it_shows(read):
    styles = '<Styles><Style ss:ID="p"><NumberFormat ss:Format="0.000%"/></Style></Styles>'
    text = xml_workbook([line.split(",") for line in SECURITIES.split()], styles).replace(
        '><Data ss:Type="String">3.625', ' ss:StyleID="p"><Data ss:Type="Number">0.03625'
    )
    assert read(text).inputs == read(SECURITIES).inputs


def test_a_strict_workbooks_shared_text_and_iso_dates_are_read(read):
    def as_strict(name, part):
        for space in ("spreadsheetml/{}main", "officeDocument/{}relationships"):
            ordinary = f"http://schemas.openxmlformats.org/{space.format('2006/')}"
            part = part.replace(ordinary, f"http://purl.oclc.org/ooxml/{space.format('')}")
        return part.replace('t="n"><v>44957<', 't="d"><v>2023-01-31<')

    strict = rezipped(workbook([ROWS[0], [dt.date(2023, 1, 31), *ROWS[1][1:]], ROWS[2]]), as_strict)
    assert b't="d"' in strict
    assert read(strict).inputs == read(PRICES).inputs


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_entities_are_refused_in_every_kind_of_xml(refusal, encoding):
    def with_entity(name, part):
        is_sheet = name.endswith("sheet1.xml")
        return (DOCTYPE + part.replace("99.125", "&price;")).encode(encoding) if is_sheet else part

    for text in (BOOK, FEED):
        declared = text.replace("?>", f"?>{DOCTYPE}", 1).replace("99.125", "&price;")
        assert "has a DOCTYPE" in refusal(declared.encode(encoding))
    assert "has a DOCTYPE" in refusal(rezipped(workbook(ROWS), with_entity))


def test_a_page_expands_no_entity_of_its_own(refusal):
    page = '<!DOCTYPE html [<!ENTITY price "99">]><table><tr><td>cusip<td>price<tr><td>X<td>&price;'
    assert "'&price;' is not a price" in refusal(f"{page}</table>", dt.date(2023, 4, 11))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (BOOK[: BOOK.index("101.75") + 4], "damaged XML"),
        (FEED[: FEED.rindex("<entry>")], "damaged XML"),
        (FEED.replace(">4.7<", ">high<", 1), "record 1: BC_1YEAR 'high'"),
        (FEED.replace("BC_1MONTH", "BC_2YEAR", 2), "two BC_2YEAR columns"),
        (BOOK.replace('Index="4"', 'Index="2"'), "two cells or rows in one place"),
        (BOOK.replace('Index="4"', 'Index="-4"'), "an Index of '-4'"),
        ('<?xml version="1.0"?>' + "<a>" * 1000, "nests over 50 elements"),
        ("<html><table><tr><td>cusip<td>price<tr><td>912810TN8<td>99.1", "ends inside a row"),
    ],
    ids=lambda value: "file" if "<" in value else value,
)
def test_damaged_markup_is_refused_with_its_cause(refusal, text, cause):
    assert cause in refusal(text)


def test_xml_has_the_size_limit_of_any_file(refusal, monkeypatch):
    monkeypatch.setattr(content, "MAX_BYTES", 2**20)
    assert "more than 1 MB, the limit" in refusal(BOOK + " " * 2**20)
