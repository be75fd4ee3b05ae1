"""Which column of a price list is which, by its heading and by what its cells hold.

Cells can show that a column names securities. They cannot tell a closing price from yesterday's or
from a cost, nor a price's date from an issue date, so those two also need a heading that says so.
"""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from publisher.errors import InputError
from publisher.sources.formats import checks, clues
from publisher.sources.matching.descriptions import coupon_pct, described
from publisher.sources.tables.cells import Cell, clean, shown
from publisher.sources.tables.dates import is_date
from publisher.sources.tables.identifiers import cusip_in
from publisher.sources.tables.layout import ASK, BID, DATE, PRICE, Layout, Sample, heading

SIDES = {"bid": BID, "ask": ASK, "price": PRICE}
BY_HEADINGS = Layout(
    "closing prices",
    {
        "date": f"{DATE}|quote date|dates|caldt|mcaldt",
        **clues.COLUMNS,
        **SIDES,
        "time": "close time|timestamp|datetime|received",
        "side": "quote|quote type|price type|bid ask|bid offer",
        "field": "",
        "market_value": "",
        "yield": "asked yield|ask yield|ask yield to maturity|bid yield|yield bid|ytm"
        "|yield to maturity|yld ytm mid|yld ytm ask|yld ytm bid",
    },
    needs=("cusip|description|maturity", "bid|ask|price"),
    hints=(*clues.HINTS, "side", "market_value", "yield"),
    may_be_wide=True,
)

_PRICE_WORDS = "price|prc|px|quote|level|mark|close|closing|mid|last"
_NEUTRAL_WORDS = (
    f"{_PRICE_WORDS}|clean|flat|nom|eod|evaluated|composite|market|mkt|official|final|current"
    "|best|usd|[34]pm|bgn|bval|t[dm]|(?<=price)(?:quantity|size)(?:min)?"
)
_OF_SOMETHING_ELSE = re.compile(
    "bench|bmk|hedge|spread|underl|issuedate|issued$|settle|auction|call|next|prev|first|chg|change"
)


class _Column(NamedTuple):
    place: int
    heading: Cell
    texts: list[str]
    """Its first cells, without the blanks."""

    @property
    def name(self) -> str:
        return heading(self.heading)[0]

    def holds(self, test: Callable[[str], object]) -> bool:
        """Whether most of its cells pass. Footers and faults are for the reader to deal with."""
        return 2 * sum(bool(test(text)) for text in self.texts) > len(self.texts)


class _Kind(NamedTuple):
    cells: Callable[[str], object]
    """Whether a cell is of this kind."""
    cue: re.Pattern[str]
    """Finds a heading that suggests it."""


def _is_price(text: str) -> bool:
    for written in (text, text.partition("/")[0].strip()):  # a size may follow
        try:
            return bool(checks.price(written))
        except ValueError:
            continue
    return False


def _is_description(text: str) -> bool:
    said = described(text)
    return bool(
        said.maturity and (said.coupon_pct or said.family) and not said.names_another_issuer
    )


def _is_coupon(text: str) -> bool:
    """Treasury's coupons are in eighths, which a list may round to two decimals."""
    pct = coupon_pct(text)
    return pct is not None and 0 <= pct <= 20 and abs(pct - round(pct * 8) / 8) < 0.006


def _price_kind(words: str) -> _Kind:
    """Its heading has one of `words`, and no word that could make it some other price."""
    neutral = f"(?:{_NEUTRAL_WORDS}){{0,3}}"
    return _Kind(_is_price, re.compile(f"^{neutral}(?:{words}){neutral}$"))


_KINDS = {
    "bid": _price_kind("bid"),
    "ask": _price_kind("ask|asked|offer|offered"),
    "price": _price_kind(_PRICE_WORDS),
    "cusip": _Kind(cusip_in, re.compile("cusip|isin")),
    "description": _Kind(_is_description, re.compile("desc")),
    "maturity": _Kind(is_date, re.compile("^t?mat|maturit")),
    "coupon": _Kind(_is_coupon, re.compile("coup|cpn")),
}


def recognise(name: str, header: Sequence[Cell], sample: Sample) -> dict[str, int]:
    """Where the columns stand that the headings alone would miss or mistake."""
    headed = BY_HEADINGS.places(header)
    names = [heading(cell)[0] for cell in header]
    has_side = not headed.keys().isdisjoint(SIDES)
    if not (has_side or any(_KINDS[side].cue.search(each) for side in SIDES for each in names)):
        return {}
    search = _Search(name, header, sample())
    for side in ("bid", "ask") if has_side else SIDES:
        search.find_side(side)
    if search.found.keys().isdisjoint(SIDES):
        return {}
    for column in ("cusip", "description", "maturity", "coupon"):
        search.find_by_heading(column)
    for column in ("cusip", "description", "maturity", "coupon"):
        search.find_by_cells_alone(column)
    places = {column: found.place for column, found in search.found.items()}
    return {column: place for column, place in places.items() if place != headed.get(column)}


class _Search:
    """`found` begins as what the headings say, and the cells amend it."""

    def __init__(self, name: str, header: Sequence[Cell], rows: Sequence[Sequence[Cell]]) -> None:
        self._name = name
        columns: dict[str, _Column] = {}
        for place, cell in enumerate(header):
            texts = [text for row in rows if place < len(row) and (text := clean(row[place]))]
            columns.setdefault(heading(cell)[0], _Column(place, cell, texts))
        self._columns = list(columns.values())
        self.found = {
            column: columns[heading(header[place])[0]]
            for column, place in BY_HEADINGS.places(header).items()
        }

    def find_side(self, side: str) -> None:
        if side in self.found:
            return
        kind, fitting = _KINDS[side], []
        for column in self._columns:
            # A side may be unquoted, which some write as zero, in all of the first rows.
            quoted = column._replace(texts=[text for text in column.texts if text.strip("0.,-/()")])
            if kind.cue.search(column.name) and (quoted.holds(kind.cells) or not quoted.texts):
                fitting.append(column)
        is_spare = side == "price" and not self.found.keys().isdisjoint(SIDES)
        if len(fitting) == 1 or not is_spare:
            self._take_the_one(side, fitting)

    def find_by_heading(self, name: str) -> None:
        """Of the columns whose headings say or suggest `name`, the one whose cells agree."""
        # The column `cusip` may hold the user's own identifiers.
        if self._has(name) or (name == "cusip" and "cusip" in (c.name for c in self._columns)):
            return
        fitting = self._fitting(name)
        if known := [c for c in fitting if name in BY_HEADINGS.places([c.heading])]:
            self.found[name] = known[0]
        elif not self._names_other_issuers() or name == "cusip":
            cued = [column for column in fitting if _KINDS[name].cue.search(column.name)]
            if len(cued) == 1 or not self._names_securities():
                self._take_the_one(name, cued)

    def find_by_cells_alone(self, name: str) -> None:
        """Under any heading, but only if the rows cannot be matched to securities without it."""
        if name in self.found and name != "description":
            return
        if self._names_securities() or self._names_other_issuers():
            return
        fitting = self._fitting(name)
        if name in ("maturity", "coupon"):
            # Sizes can pass for a spreadsheet's dates, and terms in years for coupons.
            fitting = [c for c in fitting if not all(re.fullmatch(r"\d{1,5}", t) for t in c.texts)]
        if name == "coupon":
            # A few yields can pass for rounded coupons, but seldom all for exact ones.
            fitting = [c for c in fitting if not any((coupon_pct(t) or 0) * 8 % 1 for t in c.texts)]
        self._take_the_one(name, fitting)

    def _has(self, name: str) -> bool:
        return name in self.found and self.found[name].holds(_KINDS[name].cells)

    def _names_securities(self) -> bool:
        if "cusip" in self.found or (self._has("maturity") and self._has("coupon")):
            return True
        description = self.found.get("description")
        return self._has("description") or bool(description and description.holds(cusip_in))

    def _names_other_issuers(self) -> bool:
        """A list of companies' bonds may name each one's benchmark Treasury."""
        description = self.found.get("description")
        return bool(description and description.holds(lambda t: described(t).names_another_issuer))

    def _fitting(self, name: str) -> list[_Column]:
        taken = {column.place for column in self.found.values()}
        return [
            column
            for column in self._columns
            if column.place not in taken
            and not _OF_SOMETHING_ELSE.search(column.name)
            and column.holds(_KINDS[name].cells)
        ]

    def _take_the_one(self, name: str, fitting: list[_Column]) -> None:
        """Several columns may fit if they say the same, as a CUSIP and its ISIN do."""
        said = {tuple(cusip_in(text) or text for text in column.texts) for column in fitting}
        if len(said) > 1:
            raise InputError(
                f"{self._name}: {' and '.join(shown(column.heading) for column in fitting[:4])} "
                f"could each be the {name} column. Head the right one `{name}`."
            )
        if fitting:
            self.found[name] = fitting[0]
