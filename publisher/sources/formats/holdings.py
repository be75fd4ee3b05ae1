"""A fund's holdings: a plain table of CUSIP and par, or a sponsor's download."""

import datetime as dt
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from publisher.errors import InputError
from publisher.sources.formats import clues, fund_facts
from publisher.sources.matching.descriptions import described
from publisher.sources.matching.matcher import Clues
from publisher.sources.tables import cells, content
from publisher.sources.tables.layout import CUSIP, DATE, Layout
from publisher.sources.tables.reader import read_table
from publisher.sources.tables.table import Table

MAX_ROWS = 20_000

HOLDINGS = Layout(
    "holdings",
    {
        **clues.COLUMNS,
        "cusip": f"{CUSIP}|security identifier|cusip/isin|asset id",
        "description": "name|holdings|holding|holding name|security name|security description"
        "|security|issuer name|issuer|company|long name",
        "type": "security type|asset class|asset category|class of shares|category",
        "maturity": f"{clues.COLUMNS['maturity']}|maturity dt",
        "coupon": "coupon rate|coupon/yield|coupon pct|interest rate|cpn|rate",
        "par": "par value|par amount|par usd|original face|face amount|face value|face|nominal"
        "|shares/par value|shares/par|share/par|par/shares|principal|principal amount|quantity"
        "|notional/par value quantity/units|quantity held|shares held|number of shares|shares"
        "|balance|units",
        "ticker": "holding ticker|stock ticker|symbol",
        "market_value": "market value usd|base market value|traded market value|mkt value|value"
        "|val usd",
        "price": "clean price|market price|base price|last price",
        "weight": "weightings|weighting|% of fund|% of funds|percent of assets|percentage of fund"
        "|% of net assets|percent of net assets|market weight|weight pct|% tna|pct val"
        "|percent weight",
        "money_market_flag": "",
        "fund": "fund ticker|account",
        "date": f"{DATE}|position date|holdings date|rep pd date",
        **fund_facts.COLUMNS,
    },
    needs=("cusip|description|maturity", "par"),
    us_dates=True,
    hints=(*clues.HINTS, "ticker"),
    remedy="Use a download that gives each security's par, or name its column `par`",
)
_VALUES_ALONE = replace(HOLDINGS, needs=("cusip", "market_value", "weight"))
_TREASURY_CUSIP = re.compile(r"(?:US)?912", re.IGNORECASE)
_POOLED = re.compile(r"\b(?:fund|fnd|money market|repo\w*|repurchase)\b", re.IGNORECASE)
_ACCRUALS = "pending dividends?|accrued (?:interest|income)|(?:interest|income) receivable"
_CASH = re.compile(
    r"^(?:usd|[a-z]{3}xx)$|(?<![a-z])(?:cash(?:usd)?|csh|currency|u\.? ?s\.? dollars?"
    r"|united states dollars?|money (?:market|mkt)|mmkt|mmf?|liquidity|mktliq|stif|sweep"
    r"|repo|repurchase agreements?|(?:government|govt|treasury) obligations? fund"
    r"|government (?:&|and) agency portfolio|[a-z]{3}xx|other assets|receivables?|payables?"
    rf"|{_ACCRUALS})(?![a-z])",
    re.IGNORECASE,
)
_BALANCE = re.compile(rf"(?<![a-z])(?:other|{_ACCRUALS})(?![a-z])", re.IGNORECASE)
_MONEY_FUND_SHARE_USD = 1, 100


class Holding(NamedTuple):
    """A row that is not cash. `None` is a figure that it does not give."""

    place: str
    clues: Clues
    par_usd: float
    value_usd: float | None
    price: float | None
    weight_pct: float | None


@dataclass(frozen=True, kw_only=True)
class Holdings:
    """`None` means that the file does not say."""

    rows: list[Holding]
    cash_usd: float | None
    """Cash and money-market funds, at market value."""
    cash_is_balance: bool
    """Whether a row of it is named "other" or as accruals, and so may hold accrued interest."""
    facts: fund_facts.Facts
    weight_step_pct: float
    total_weight_pct: float | None
    """Of securities and cash, if every security has a weight."""
    is_plain: bool
    notes: list[str] = field(default_factory=list)


def read_holdings(path: Path, fund: str = "") -> Holdings:
    """Whatever is not cash is kept, so that no holding goes missing unseen.

    Of a file with several funds, it reads the rows whose ticker is `fund`.
    """
    data = content.load(path)
    table = _table(str(path), data)
    _keep_fund(table, fund)
    if len(table) > MAX_ROWS:
        raise InputError(f"{path} has more than {MAX_ROWS:,} holdings, the limit. Add up its lots.")
    facts = fund_facts.take_facts(table, data)

    weights, weight_step_pct = _weights_pct(table)
    cash = _cash_rows(table)
    amounts = _cash_amounts(table, cash, weights, weight_step_pct)
    cash_usd = round(sum(amounts), 2) if cash else fund_facts.titled_cash(table)
    total_pct = sum(filter(None, weights))

    is_security = [row not in cash for row in range(len(table))]
    table.keep(is_security)
    if not len(table):
        raise InputError(f"{table.name} holds no securities. List each with its CUSIP and par.")
    weights = [weight for weight, keep in zip(weights, is_security, strict=True) if keep]
    return Holdings(
        rows=_securities(table, facts.as_of or dt.date.min, weights),
        cash_usd=cash_usd,
        cash_is_balance=any(map(_BALANCE.search, cash.values())),
        facts=facts,
        weight_step_pct=weight_step_pct,
        total_weight_pct=None if None in weights else total_pct,
        is_plain=table.columns.keys().isdisjoint(("description", "market_value", "weight")),
        notes=table.notes,
    )


def _table(name: str, data: bytes) -> Table:
    """A table with no par serves only if there is no other: it may be a summary beside one."""
    try:
        return read_table(name, data, [HOLDINGS])
    except InputError:
        with suppress(InputError):
            if "par" not in (table := read_table(name, data, [_VALUES_ALONE])).columns:
                return table
        raise


def _securities(table: Table, day: dt.date, weights: list[float | None]) -> list[Holding]:
    values = table.amounts("market_value", signed=True)
    if "par" in table.columns:
        par = table.required("par", table.amounts("par", signed=True))
    else:
        par = [math.nan] * len(table.required("market_value", values))
    prices = [price or None for price in table.read("price", _price)]
    rough = [
        price or (100 * value / amount if value and amount > 0 else None)
        for price, value, amount in zip(prices, values, par, strict=True)
    ]
    found = clues.clues_of(table, [day] * len(table), rough)
    places = [f"{table.unit} {line}" for line in table.lines]
    rows = map(Holding, places, found, par, values, prices, weights)
    return [row for row in rows if abs(row.par_usd) > 0 or row.value_usd]


def _keep_fund(table: Table, fund: str) -> None:
    """An administrator publishes all its funds in one file."""
    names = [name.upper() for name in table.texts("fund")]
    if len(funds := sorted(set(names) - {""})) > 1:
        if fund not in funds:
            raise InputError(
                f"{table.name} holds several funds ({', '.join(map(cells.shown, funds[:3]))}). "
                "Keep one, or give the fund one of those symbols."
            )
        table.keep([name == fund for name in names], "of other funds")


def _cash_rows(table: Table) -> dict[int, str]:
    """What each row of cash is called, by row. Sponsors file Treasury bills under cash, too."""
    columns = map(table.texts, ("cusip", "description", "type", "ticker", "money_market_flag"))
    cash = {}
    for row, (identifier, name, kind, ticker, flag) in enumerate(zip(*columns, strict=True)):
        is_named_so = described(name or identifier).family and not _POOLED.search(name)
        if is_named_so or _TREASURY_CUSIP.match(identifier):
            continue
        if flag.upper() == "Y" or any(map(_CASH.search, (identifier, name, kind, ticker))):
            cash[row] = f"{identifier} {name}"
    return cash


def _cash_amounts(
    table: Table, rows: Iterable[int], weights: list[float | None], step_pct: float
) -> Iterator[float]:
    """With no value, a row's par is dollars, or shares of $100 if its weight says so."""
    par, values = table.amounts("par", signed=True), table.amounts("market_value", signed=True)
    weighed = [pair for pair in zip(values, weights, strict=True) if all(pair)]
    value_usd, weight_pct = max(weighed, default=(0, 1))
    usd_per_pct = (value_usd or 0) / (weight_pct or 1)
    for row in rows:
        value, count, weight = values[row], par[row], weights[row]
        if value is None and count is None and weight:
            table.reject(row, "par", "has no value, on a row of cash. Fill it in")
        if value is None and count and weight and abs(weight) > step_pct and usd_per_pct:
            options = (count * share_usd for share_usd in _MONEY_FUND_SHARE_USD)
            value = min(options, key=lambda usd: abs(math.log(abs(usd / usd_per_pct / weight))))
        yield (count or 0.0) if value is None else value


def _weights_pct(table: Table) -> tuple[list[float | None], float]:
    """The weights in percent, and the worth of their last digit."""
    weights = table.read("weight", _percent)
    given = [weight for weight in weights if weight is not None]
    decimals = next((d for d in range(8) if all(round(w, d) == w for w in given)), 8)
    unit = 100 if 0.9 <= sum(given) <= 1.2 else 1
    return [weight and unit * weight for weight in weights], unit * 10.0**-decimals


def _percent(text: str) -> float | None:
    """Weights and prices only serve as checks, so one that cannot be read is left out."""
    if text.startswith("<"):
        return 0.0
    with suppress(ValueError):
        return cells.percent(text.replace("(", "-").replace(")", ""))
    return None


def _price(text: str) -> float | None:
    with suppress(ValueError):
        return cells.price(text)
    return None
