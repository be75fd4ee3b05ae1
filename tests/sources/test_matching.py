import datetime as dt

import pytest

from publisher.bonds.inputs import ParCurve
from publisher.sources.files import read_file
from publisher.sources.matching.matcher import STRIPS, UNKNOWN, Clues, Match, Securities
from tests.sources.samples import LONG_BONDS, security
from tests.support.needs import real_data

D = dt.date.fromisoformat
DAY = D("2023-04-11")
BILL = security("912796Y45", "bill", None, "2023-06-29")
FRN = security("91282CGF2", "frn", None, "2025-01-31")
NOTE = security("91282CGG0", "note", 4.125, "2025-01-31")
TIPS = security("912810TE8", "tips", 0.125, "2052-02-15")
KNOWN = Securities(
    [*LONG_BONDS, BILL, FRN, NOTE, TIPS, security("91299901", "note", 1, "2030-01-15")]
)


def found(known=KNOWN, day=DAY, **clues):
    return known.match([Clues(day, **clues)])[0]


@pytest.mark.parametrize(
    "identifier",
    [
        *("912810TG3", "912810tg", "912810TG3 Govt", "912810TG Govt", "US912810TG31 GOVT"),
        *("912810TG3@BGN Govt", "/cusip/912810TG3", "T 2 7/8 05/15/52 Govt"),
    ],
)
def test_an_identifier_is_found_however_it_is_written(identifier):
    assert found(identifier=identifier)[:2] == ("912810TG3", "")


@pytest.mark.parametrize(
    ("description", "cusip"),
    [
        ("Treasury 2.875% 05/15/2052, 912810TG3", "912810TG3"),
        ("UNITED STATES TREAS BDS SER B-2052, 2.87500%, 15-MAY-2052", "912810TG3"),
        ("US TREASURY N/B 2.88 2052-05-15", "912810TG3"),
        ("30-Year Bond 2-7/8% due May 15, 2052", "912810TG3"),
        ("TII 0 1/8 02/15/52", "912810TE8"),
        ("United States Treasury Inflation Indexed Bonds 0.13% 2/15/2052", "912810TE8"),
        ("US T BILL ZCP 06/29/23", "912796Y45"),
        ("B 0 06/29/23 Govt", "912796Y45"),
        ("TREASURY FLOATING RATE NOTE 4.125% 01/31/2025", "91282CGF2"),
        ("TREASURY NOTE 4.125% 01/31/2025", "91282CGG0"),
    ],
)
def test_a_description_alone_can_name_the_security(description, cusip):
    assert found(description=description)[:2] == (cusip, "")


@pytest.mark.parametrize(
    ("coupon_pct", "fits"),
    [
        (2.875, True),
        (2.88, True),
        (2.87, True),
        (2.9, True),
        (2.89, False),
        (2.75, False),
        (3, False),
    ],
)
def test_a_coupon_may_be_rounded_but_not_different(coupon_pct, fits):
    match = found(identifier="B000001", maturity=D("2052-05-15"), coupon_pct=coupon_pct)
    assert match.cusip == ("912810TG3" if fits else None)


def test_a_bills_coupon_column_may_hold_its_yield():
    assert (
        found(description="TREASURY BILL", maturity=BILL.maturity, coupon_pct=4.9)[0] == BILL.cusip
    )


def test_an_identifier_that_was_imported_with_eight_characters_stays_as_it_is():
    known = Securities([security("912810TG", "bond", 2.875, "2052-05-15")])
    assert found(known, identifier="912810TG") == Match("912810TG")


@pytest.mark.parametrize(
    ("clues", "reason"),
    [
        ({"description": "Tennessee Valley Authority"}, "is not described as a Treasury"),
        ({"description": "TREASURY WINE ESTATES LTD"}, "is not described as a Treasury"),
        ({"type": "Corporate"}, "is not described as a Treasury"),
        ({"description": "TREASURY (CPI) NOTE"}, f"(4% of 2052-11-15) {UNKNOWN}"),
        ({"description": "United States Treasury Strip Principal"}, STRIPS),
        ({"identifier": "912803EE9"}, STRIPS),
        ({"identifier": "037833100"}, UNKNOWN),
        ({"coupon_pct": None}, "has no CUSIP, and no coupon"),
        ({"day": D("2053-01-02")}, "matured on 2052-11-15, before 2053-01-02"),
    ],
)
def test_a_treasurys_terms_do_not_make_a_row_that_treasury(clues, reason):
    match = found(**{"maturity": D("2052-11-15"), "coupon_pct": 4.0} | clues)
    assert match.reason == reason
    assert match.cusip != "912810TL2"


class TestANoteAndATipsOfTheSameTerms:
    """Both pay 3 7/8% and mature on 2029-04-15. In June 2026 the TIPS stood near 105.2."""

    day, maturity = D("2026-06-25"), D("2029-04-15")
    tranches = (
        security("91282CQJ3", "note", 3.875, "2029-04-15"),
        security("912810FH6", "tips", 3.875, "2029-04-15"),
        security("NEIGHBOUR", "note", 4, "2029-03-31"),
        *(security(f"TIPS{year}", "tips", 1, f"{year}-01-15") for year in (2030, 2031, 2032)),
    )

    def match(self, *others, curves=(), **clues):
        row = Clues(self.day, maturity=self.maturity, coupon_pct=3.88, **clues)
        return Securities(self.tranches, curves).match([row, *others])[0]

    def test_with_nothing_to_tell_them_apart_both_are_named(self):
        assert self.match(price=105.2) == Match(
            None, "could be 912810FH6 (a TIPS) or 91282CQJ3, which share its maturity and coupon"
        )

    def test_words_tell_them_apart(self):
        assert self.match(description="TREASURY (CPI) NOTE").cusip == "912810FH6"
        assert self.match(description="TREASURY NOTE", type="TIPS").cusip == "912810FH6"
        assert self.match(description="TREASURY NOTE").cusip == "91282CQJ3"

    @pytest.mark.parametrize(
        ("price", "cusip"), [(105.2, "912810FH6"), (99.6, "91282CQJ3"), (101, None), (0.1, None)]
    )
    def test_the_price_does_beside_a_neighbour_or_a_curve(self, price, cusip):
        curve = ParCurve("nominal", D("2026-06-24"), (2, 5), (4, 4.1))
        assert self.match(Clues(self.day, "NEIGHBOUR", price=100), price=price).cusip == cusip
        assert self.match(curves=[curve], price=price).cusip == cusip

    def test_a_list_that_calls_its_tips_notes_is_not_believed(self):
        others = [Clues(self.day, f"TIPS{year}", "US TREAS NTS") for year in (2030, 2031, 2032)]
        assert self.match(*others, description="US TREAS NTS").cusip == "912810FH6"
        assert self.match(others[0], description="US TREAS NTS").cusip is None


def test_two_notes_of_the_same_terms_differ_in_their_dated_dates():
    old, new = (security(n, "note", 2, "2024-11-15", f"{n}-11-15") for n in ("2017", "2022"))
    known, terms = Securities([old, new]), {"maturity": old.maturity, "coupon_pct": 2.0}
    assert "could be 2017 or 2022" in found(known, **terms).reason
    assert found(known, dated_date=D("2022-11-15"), **terms).cusip == "2022"
    assert found(known, day=D("2020-01-02"), **terms).cusip == "2017"


def matched_without_cusips(securities, prices):
    """Real prices as a newspaper lists them: a maturity, a coupon to two places, and no type."""
    known = Securities(read_file(real_data(securities)).inputs.tranches)
    priced = [(p, s) for p in prices if (s := known.by_cusip.get(p.cusip)) and s.family != "frn"]
    rows = [
        Clues(p.date, maturity=s.maturity, coupon_pct=round(s.coupon_pct, 2), price=p.bid)
        for p, s in priced
    ]
    return [price.cusip for price, _ in priced], [match.cusip for match in known.match(rows)]


def test_a_real_days_whole_market_is_matched():
    prices = read_file(real_data("published/fedinvest-2023-04-11.csv"), DAY).inputs.prices
    right, matched = matched_without_cusips("tidy/securities.csv", prices)
    assert len(right) > 400
    assert matched == right


@pytest.mark.history
def test_real_prices_tell_the_note_from_the_tips_of_april_2014():
    prices = read_file(real_data("history/prices-2010-2012.csv.gz")).inputs.prices
    mondays = [price for price in prices if price.date.weekday() == 0]
    right, matched = matched_without_cusips("history/securities-2010-2016.csv", mondays)
    assert min(right.count("912828QC7"), right.count("912828KM1")) > 70
    missed = [found for cusip, found in zip(right, matched, strict=True) if found != cusip]
    assert set(missed) <= {None}
    assert len(missed) <= 2  # named as ambiguous
