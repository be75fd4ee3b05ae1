"""A ledger and the engine driven in the test's own process, on securities made up for the case."""

import datetime as dt

import numpy as np

from feeds.quote import Quotes
from feeds.settings import parse_feeds
from publisher.bonds.calendar import Calendar, epoch_s
from publisher.bonds.inputs import ClosingPrice, Inputs, ParCurve, Tranche
from publisher.book.rejections import Rejections
from publisher.closing import live, reports
from publisher.closing.corrections.release import release
from publisher.closing.corrections.restate import restate
from publisher.closing.corrections.withdraw import withdraw
from publisher.closing.history import backfill
from publisher.closing.review import doubts
from publisher.closing.rulebook import CloseSettings, Rulebook
from publisher.closing.verify import verify
from publisher.indices.catalog import catalog
from publisher.ledger.store import open_ledger
from publisher.service.plan import Plan
from publisher.sources.files import read_file
from tests.support.needs import real_data

CALENDAR = Calendar()
FAR_FUTURE_S = 4e9
BILLION = 1e9


def day(text):
    return dt.date.fromisoformat(text) if isinstance(text, str) else text


def at(text):
    """Epoch seconds of a New York time such as `2023-04-11 15:00`."""
    moment = dt.datetime.fromisoformat(text)
    return epoch_s(moment.date(), moment.time())


def sale(cusip, coupon_pct, issued, maturity, billions=10, *, type="note", **more):
    """An auction two business days before `issued`, dated that day unless told otherwise."""
    issued, maturity = day(issued), day(maturity)
    fields = {
        "term": f"{round((maturity - issued).days / 365)}-Year",
        "dated_date": issued if coupon_pct else None,
        "auction_date": CALENDAR.add_business_days(issued, -2),
    }
    fields |= {key: day(value) if key.endswith("date") else value for key, value in more.items()}
    return Tranche(
        cusip=cusip,
        type=type,
        coupon_pct=coupon_pct,
        issue_date=issued,
        maturity=maturity,
        amount_usd=billions * BILLION,
        **fields,
    )


def prices(date, time="", **by_cusip):
    return [ClosingPrice(day(date), cusip, p, p, time) for cusip, p in by_cusip.items()]


def flat_curve(date, yield_pct, kind="nominal"):
    tenors = (0.25, 1.0, 2.0, 5.0, 10.0, 30.0)
    return ParCurve(kind, day(date), tenors, (yield_pct,) * len(tenors))


def quotes(time, **by_cusip):
    """A price is both sides; a pair is a bid and an ask."""
    sides = np.array([p if isinstance(p, tuple) else (p, p) for p in by_cusip.values()], float)
    return Quotes(list(by_cusip), np.full(len(by_cusip), at(time)), sides[:, 0], sides[:, 1])


_dialects, _compiled = {}, {}


def _share_compiled_sql(engine):
    """Each new ledger would compile every statement again, which is most of a small test's time."""
    engine.dialect = _dialects.setdefault(engine.dialect.name, engine.dialect)
    engine.update_execution_options(compiled_cache=_compiled)


class Books:
    """`indices` are tables as in the settings; `only` names the indices to calculate."""

    def __init__(self, folder, *only, indices=(), calendar=CALENDAR, signer=None, **close_settings):
        self.folder = folder
        self.ledger = open_ledger(folder, signer=signer)
        _share_compiled_sql(self.ledger._database.engine)
        rulebook = Rulebook(catalog(indices), calendar, closes=CloseSettings(**close_settings))
        self.rulebook = rulebook.only([*only, *(table["symbol"] for table in indices)])

    def add(self, inputs=None, **records):
        self.ledger.inputs.add([("test", inputs or Inputs(**records))])
        return self

    def add_real(self, *names):
        for name in names:
            self.add(read_file(real_data(name)).inputs)
        return self

    def backfill(self, first=None, last=None, *, only=(), **options):
        first, last = day(first), day(last or first)
        options |= {"symbols": only, "now_s": FAR_FUTURE_S}
        return backfill(self.ledger, self.rulebook, first, last, **options).outcome

    def restate(self, corrections, reason="a wrong price", **options):
        """`corrections` are prices, or the `Inputs` of a file, or a tuple of several files."""
        if isinstance(corrections, list):
            corrections = Inputs(prices=corrections)
        files = corrections if isinstance(corrections, tuple) else (corrections,)
        named = [(f"corrections-{place}", inputs) for place, inputs in enumerate(files)]
        options |= {"reason": reason, "now_s": FAR_FUTURE_S}
        return restate(self.ledger, self.rulebook, named, **options)

    def release(self, date, *symbols, reason="checked with the desk"):
        options = {"reason": reason, "now_s": FAR_FUTURE_S}
        return release(self.ledger, self.rulebook, symbols, day(date), **options)

    def withdraw(self, date, reason="the market was shut", **options):
        options |= {"reason": reason, "now_s": FAR_FUTURE_S}
        return withdraw(self.ledger, self.rulebook, day(date), **options)

    def holds(self):
        """Why each held close is held, by symbol and ISO date."""
        return {(c.symbol, str(c.date)): c.hold for c in doubts.held_closes(self.ledger)}

    def session(self, date, funds=(), priorities=None):
        """`priorities` name the feeds, where there are several."""
        self.opening = live.open_day(self.ledger, self.rulebook, day(date), funds)
        tables = [
            {"name": name, "priority": priority, "type": "file", "path": "unread"}
            for name, priority in (priorities or {}).items()
        ]
        feeds = parse_feeds(tables, self.folder)
        plan = Plan(data_dir=self.folder, rulebook=self.rulebook, feeds=feeds)
        return plan.session(self.opening, Rejections())

    def strike(self, session, time):
        """Store the preliminary closes of `time`, such as `15:00`, from the session's book."""
        time = dt.time.fromisoformat(time)
        marks = session.mark(epoch_s(session.day, time)).document
        return live.store_preliminary(self.ledger, self.rulebook, session.day, time, marks, "live")

    def catch_up(self, now):
        return live.catch_up(self.ledger, self.rulebook, at(now), "live")

    def closes(self, *symbols, all_revisions=False):
        return reports.closes(self.ledger, symbols, None, None, all_revisions=all_revisions)

    def levels(self, symbol):
        return [close.level for close in self.closes(symbol)]

    def holdings(self, symbol, date, *, proforma=False):
        report = reports.proforma if proforma else reports.constituents
        rows = report(self.ledger, self.rulebook.calendar, symbol, day(date)).values
        return {row.cusip: row for row in rows}

    def faults(self):
        findings = list(verify(self.ledger, None, None))
        assert findings
        return [finding for finding in findings if finding.fault]


def give(session, time, **by_cusip):
    session.book.accept("test", quotes(time, **by_cusip), at(time))


def tick(session, time):
    return {each.symbol: each for each in session.tick(1, at(time))}
