"""Reference data as a forecaster has it: what was known on a day, and the auctions to expect.

Ten days before a month's end, its 2-, 5- and 7-year notes have not been announced. But Treasury
keeps a regular cycle, so each sale of one cycle ago is expected again, as large as the latest of
its kind.
"""

import datetime as dt
import math
from collections.abc import Callable, Iterator, Sequence

from msgspec.structs import replace

from publisher.bonds.calendar import Calendar, add_months
from publisher.bonds.inputs import Inputs, ReferenceCpi, Tranche
from publisher.bonds.rates import Rates
from publisher.bonds.reference import STATEMENT_DELAY_DAYS

BILL_CYCLE = dt.timedelta(weeks=12)
"""Most bills are sold every week, and the 52-week bill every fourth."""

_CYCLE_MONTHS = {"note": 3, "bond": 3, "frn": 3, "tips": 12}
_DAY = dt.timedelta(days=1)
_COUPON_STEP_PCT = 0.125


def known_on(inputs: Inputs, day: dt.date, calendar: Calendar) -> Inputs:
    """Without the announcements, results and reports that came after the close of `day`."""
    stated_before = calendar.add_business_days(day, 1 - STATEMENT_DELAY_DAYS)
    sales = []
    for sale in inputs.tranches:
        if (sale.auction_date or sale.issue_date) <= day:
            sales.append(sale)
        elif sale.announcement_date <= day if sale.announcement_date else _is_announcement(sale):
            sales.append(_without_result(sale))
    return replace(
        inputs,
        tranches=sales,
        figures=[
            f for f in inputs.figures if f.date < (day if f.kind == "soma" else stated_before)
        ],
        soma_reports=[report for report in inputs.soma_reports if report.date < day],
        buybacks=[buyback for buyback in inputs.buybacks if buyback.date <= day],
    )


def expected_sales(
    known: Sequence[Tranche], day: dt.date, through: dt.date, calendar: Calendar
) -> list[Tranche]:
    """The regular sales to be issued after `day` and up to `through` that are not yet `known`.

    A security that does not exist yet has a name such as `NEW-NOTE-2025-05-31` for its CUSIP.
    """
    sales = [s for s in known if s.origin != "statement" and s.type != "cmb"]
    sales.sort(key=lambda sale: sale.issue_date)
    first_issue = {sale.cusip: sale.issue_date for sale in reversed(sales)}
    latest = {(s.type, s.term, first_issue[s.cusip] == s.issue_date): s for s in sales}
    cusips = {_security(sale): sale.cusip for sale in sales}
    recent = [sale for sale in sales if (day - sale.issue_date).days < 400]
    expected = []
    for earlier in recent:
        sale = _a_cycle_later(earlier, calendar)
        if not day < sale.issue_date <= through or any(_is_same(sale, each) for each in recent):
            continue
        is_new = _security(sale) not in cusips
        cusip = cusips.setdefault(_security(sale), f"NEW-{sale.type.upper()}-{sale.maturity}")
        size_usd = _offered_usd(latest.get((sale.type, sale.term, is_new), earlier))
        sale = replace(sale, cusip=cusip, amount_usd=size_usd, offering_usd=size_usd)
        expected.append(_without_result(sale))
    return expected


def with_results(
    sales: Sequence[Tranche], yield_pct: Callable[[Tranche], float]
) -> Iterator[Tranche]:
    """Each announced sale with the coupon that `yield_pct` implies, or the last rate or spread."""
    sold = sorted((s for s in sales if not _is_announcement(s)), key=lambda sale: sale.issue_date)
    latest, issued = {(s.type, s.term): s for s in sold}, {sale.cusip for sale in sold}
    for sale in sales:
        if _is_announcement(sale):
            last = latest.get((sale.type, sale.term), sale)
            sale = replace(sale, origin="auction", discount_rate_pct=last.discount_rate_pct)
            if sale.cusip not in issued and sale.type == "frn":
                sale = replace(sale, spread_pct=last.spread_pct)
            elif sale.cusip not in issued and sale.type in ("note", "bond", "tips"):
                steps = yield_pct(sale) // _COUPON_STEP_PCT  # rounded down, as Treasury does
                coupon_pct = max(steps, 1) * _COUPON_STEP_PCT if math.isfinite(steps) else None
                sale = replace(sale, coupon_pct=coupon_pct)
        yield sale


def with_level_cpi(inputs: Inputs, day: dt.date, through: dt.date) -> Inputs:
    """The reference CPI stays where it is, from the last day for which it has been published."""
    rates, cpi, more = Rates(inputs), math.nan, []
    for date in (day + n * _DAY for n in range((through - day).days + 1)):
        if math.isfinite(published := rates.reference_cpi(date)):
            cpi = published
        elif math.isfinite(cpi):
            more.append(ReferenceCpi(date, cpi))
    return replace(inputs, reference_cpi=[*inputs.reference_cpi, *more])


def _is_announcement(sale: Tranche) -> bool:
    return sale.origin == "announcement"


def _offered_usd(sale: Tranche) -> float:
    return sale.offering_usd or sale.amount_usd - sale.soma_usd


def _without_result(sale: Tranche) -> Tranche:
    """A reopening takes its coupon, spread and base CPI from the security's earlier sales."""
    unknown = dict.fromkeys(("coupon_pct", "spread_pct", "discount_rate_pct", "base_cpi"))
    size_usd = _offered_usd(sale)
    return replace(sale, origin="announcement", amount_usd=size_usd, soma_usd=0.0, **unknown)


def _security(sale: Tranche) -> tuple[str, str, dt.date]:
    """Bills of any term reopen the one that matures on the same day."""
    return sale.type, "" if sale.type == "bill" else sale.term, sale.maturity


def _is_same(expected: Tranche, known: Tranche) -> bool:
    """Holidays move a sale by some days, but by less than half the time to the next."""
    days_apart = abs((expected.issue_date - known.issue_date).days)
    is_near = days_apart <= (3 if known.type == "bill" else 14)
    return is_near and (expected.type, expected.term) == (known.type, known.term)


def _a_cycle_later(sale: Tranche, calendar: Calendar) -> Tranche:
    def later(date: dt.date) -> dt.date:
        if sale.type == "bill":
            return date + BILL_CYCLE
        shifted = add_months(date, _CYCLE_MONTHS[sale.type])
        return _month_end(shifted) if date == _month_end(date) else shifted

    # What is due on a month's last day is issued in the next month if that day is a weekend. That
    # decides which month's rebalance takes it in. TIPS are issued on the last business day.
    month_end = _month_end(sale.issue_date - 5 * _DAY)
    if sale.type == "tips":
        issue_date = calendar.last_business_day(later(sale.issue_date))
    elif sale.type != "bill" and sale.issue_date == calendar.on_or_after(month_end):
        issue_date = calendar.on_or_after(later(month_end))
    else:
        issue_date = calendar.on_or_after(later(sale.issue_date))
    shift = issue_date - sale.issue_date
    return replace(
        sale,
        issue_date=issue_date,
        maturity=later(sale.maturity),
        dated_date=sale.dated_date and later(sale.dated_date),
        first_coupon=None,
        auction_date=sale.auction_date and sale.auction_date + shift,
        announcement_date=sale.announcement_date and sale.announcement_date + shift,
    )


def _month_end(day: dt.date) -> dt.date:
    return add_months(day.replace(day=1), 1) - _DAY
