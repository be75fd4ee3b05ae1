"""Finds which known security a row of a price list or of a fund's holdings means."""

import datetime as dt
import math
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from publisher.bonds.inputs import ParCurve, Tranche
from publisher.bonds.terms import Terms, terms_of
from publisher.sources.matching.descriptions import Family, described
from publisher.sources.matching.street_yields import StreetYields
from publisher.sources.tables.identifiers import bare, cusip_in, is_strips

STRIPS = "is a STRIPS, which bondtape values only in a holdings file"
UNKNOWN = "is not among the imported securities"

CURVE_DAYS = 7
"""How far from a row's day a curve may be, to tell a note from a TIPS by."""
_NOTE_WITHIN_PCT = 0.25
_TIPS_BELOW_PCT = 0.75
_OTHER_TYPES = re.compile(r"agenc|corp|muni|mortgage|\b(?:mbs|cds?)\b", re.IGNORECASE)
_FAMILIES: dict[str, Family] = {"tips": "tips", "frn": "frn", "bill": "bill", "cmb": "bill"}


class Clues(NamedTuple):
    """What a row says of its security. Terms that are left out are sought in the words."""

    day: dt.date | None = None
    identifier: str = ""
    description: str = ""
    type: str = ""
    maturity: dt.date | None = None
    coupon_pct: float | None = None
    """Perhaps rounded."""
    dated_date: dt.date | None = None
    price: float | None = None
    """Per 100. Market value over par will do."""

    @property
    def words(self) -> str:
        """A terminal's ticker may stand where an identifier would."""
        return self.description or (self.identifier if " " in self.identifier else "")

    @property
    def family(self) -> Family | None:
        said = (described(self.type).family, described(self.words).family)
        return next((family for family in said if family not in (None, "nominal")), None) or (
            said[0] or said[1]
        )

    @property
    def terms(self) -> tuple[dt.date | None, float | None]:
        """The maturity and the coupon."""
        words = described(self.words)
        coupon_pct = words.coupon_pct if self.coupon_pct is None else self.coupon_pct
        return self.maturity or words.maturity, coupon_pct


class Match(NamedTuple):
    cusip: str | None
    reason: str = ""
    """Why the row is no known security, to follow "line 7". It may still have a CUSIP."""
    by_terms: bool = False


class Security(NamedTuple):
    cusip: str
    family: Family
    maturity: dt.date
    coupon_pct: float
    dated_date: dt.date
    auction_date: dt.date


class Securities:
    """The known securities. Nominal `curves` help to tell a note from a TIPS by its price."""

    def __init__(self, tranches: Sequence[Tranche] = (), curves: Sequence[ParCurve] = ()) -> None:
        self.by_cusip: dict[str, Security] = {}
        self._by_maturity: defaultdict[dt.date, list[Security]] = defaultdict(list)
        self._curves = {curve.date: curve for curve in curves if curve.kind == "nominal"}
        if tranches:
            self._add(terms_of(tranches))

    @classmethod
    def of_terms(cls, terms: Terms, curves: Sequence[ParCurve] = ()) -> "Securities":
        known = cls(curves=curves)
        known._add(terms)
        return known

    def _add(self, terms: Terms) -> None:
        families = [_FAMILIES.get(kind, "nominal") for kind in terms.type.tolist()]
        columns = (terms.maturity, terms.coupon_pct, terms.dated_date, terms.auction_date)
        for security in map(Security, terms.cusip, families, *(c.tolist() for c in columns)):
            self.by_cusip[security.cusip] = security
            self._by_maturity[security.maturity].append(security)

    def match(self, rows: Sequence[Clues]) -> list[Match]:
        """Give a whole file's rows: those that are clear help to settle the others."""
        found = [self._identified(row) or self._with_terms(row) for row in rows]
        clear = [
            (row, self.by_cusip[each.cusip])
            for row, each in zip(rows, found, strict=True)
            if isinstance(each, Match) and each.cusip and not each.reason
        ]
        judge = _NoteOrTips(clear, self._curves)
        return [
            each if isinstance(each, Match) else _one_of(each, judge.family_of(row, each))
            for row, each in zip(rows, found, strict=True)
        ]

    def _identified(self, row: Clues) -> Match | None:
        if (own := bare(row.identifier)) in self.by_cusip:
            return Match(own)
        if not (cusip := cusip_in(row.identifier) or cusip_in(row.description)):
            return None
        return Match(
            cusip, "" if cusip in self.by_cusip else STRIPS if is_strips(cusip) else UNKNOWN
        )

    def _with_terms(self, row: Clues) -> Match | list[Security]:
        """A match, or the several securities that fit."""
        (maturity, coupon_pct), family = row.terms, row.family
        if described(row.words).names_another_issuer or _OTHER_TYPES.search(row.type):
            return Match(None, "is not described as a Treasury")
        if family == "strips":
            return Match(None, STRIPS)
        if maturity is None or (coupon_pct is None and family not in ("bill", "frn")):
            if row.identifier and " " not in row.identifier:
                return Match(None, UNKNOWN)
            return Match(None, f"has no CUSIP, and no {'coupon' if maturity else 'maturity'}")
        if row.day and maturity < row.day:
            return Match(None, f"matured on {maturity}, before {row.day}")
        fitting = [s for s in self._by_maturity.get(maturity, ()) if _fits(s, family, coupon_pct)]
        if not fitting:
            coupon = family if family in ("bill", "frn") else f"{coupon_pct:g}%"
            return Match(None, f"({coupon} of {maturity}) {UNKNOWN}")
        fitting = [s for s in fitting if s.dated_date == row.dated_date] or fitting
        fitting = [s for s in fitting if row.day and s.auction_date <= row.day] or fitting
        return Match(fitting[0].cusip, by_terms=True) if len(fitting) == 1 else fitting


def _fits(security: Security, family: Family | None, coupon_pct: float | None) -> bool:
    """For bills and floaters, sponsors fill the coupon's column with a yield or the day's rate."""
    if family in ("bill", "frn") or coupon_pct is None:
        return security.family == family
    # `Note` rules nothing out: Treasury itself calls TIPS notes and bonds.
    if security.family == "frn" or (family == "tips" and security.family != "tips"):
        return False
    if security.family == "bill" and family == "nominal":
        return False  # a note or bond with no coupon is a STRIPS
    rounding = 0.05 if coupon_pct == round(coupon_pct, 1) else 0.005
    return abs(security.coupon_pct - coupon_pct) < rounding + 1e-9


def _one_of(fitting: list[Security], family: Family | None) -> Match:
    left = [security for security in fitting if security.family == family] or fitting
    if len(left) == 1:
        return Match(left[0].cusip, by_terms=True)
    names = (f"{s.cusip}{' (a TIPS)' if s.family == 'tips' else ''}" for s in left)
    return Match(None, f"could be {' or '.join(names)}, which share its maturity and coupon")


class _NoteOrTips:
    """Judges a row that does not say it is a TIPS, by how the file's clear rows look."""

    def __init__(
        self, clear: Sequence[tuple[Clues, Security]], curves: dict[dt.date, ParCurve]
    ) -> None:
        self._curves = curves
        self._unmarked = [security.family for row, security in clear if row.family != "tips"]
        self._marks_tips = len(self._unmarked) < len(clear)
        self._nominal: defaultdict[dt.date | None, list[tuple[Security, float]]] = defaultdict(list)
        for row, security in clear:
            if security.family == "nominal" and (price := _usable(row.price)):
                self._nominal[row.day].append((security, price))

    def family_of(self, row: Clues, fitting: list[Security]) -> Family | None:
        if len({security.family for security in fitting}) == 1:
            return None
        words_count = "tips" not in self._unmarked
        if words_count and described(row.type).family == "nominal":
            return "nominal"
        if len(self._unmarked) >= 3 and set(self._unmarked) == {"tips"}:
            return "tips"
        if by_price := self._by_price(row, fitting[0]):
            return by_price
        return "nominal" if words_count and (row.family == "nominal" or self._marks_tips) else None

    def _by_price(self, row: Clues, terms: Security) -> Family | None:
        """A note yields what its neighbours do. A TIPS yields less, by the inflation expected."""
        if row.day is None or not _usable(row.price):
            return None
        nominal_pct = self._nominal_yield_pct(row.day, terms.maturity)
        yields = StreetYields([(terms.maturity, terms.coupon_pct)], row.day)
        if abs(yields.of([row.price])[0] - nominal_pct) < _NOTE_WITHIN_PCT:
            return "nominal"
        # A market value may include accrued interest, which also lowers the yield.
        if yields.of([row.price], with_accrued=True)[0] < nominal_pct - _TIPS_BELOW_PCT:
            return "tips"
        return None

    def _nominal_yield_pct(self, day: dt.date, maturity: dt.date) -> float:
        """From the nearest notes in the file, else from a curve, else NaN."""
        reach = dt.timedelta(days=60) + (maturity - day) / 3
        near = [each for each in self._nominal[day] if abs(each[0].maturity - maturity) <= reach]
        if near := sorted(near, key=lambda each: abs(each[0].maturity - maturity))[:3]:
            yields = StreetYields([(s.maturity, s.coupon_pct) for s, _ in near], day)
            return float(np.median(yields.of([price for _, price in near])))
        for days in sorted(range(-CURVE_DAYS, CURVE_DAYS + 1), key=abs):
            if curve := self._curves.get(day + dt.timedelta(days=days)):
                years = (maturity - day).days / 365.25
                return float(np.interp(years, curve.tenor_years, curve.yield_pct, np.nan, np.nan))
        return math.nan


def _usable(price: float | None) -> float | None:
    return price if price and 10 <= price <= 300 else None
