"""After a restatement of any kind of input, the ledger is one that had it right from the start."""

import json
from functools import cache

import pytest
from msgspec.structs import replace

from publisher.bonds.inputs import Inputs
from publisher.closing.corrections.import_warnings import import_warnings
from publisher.demo.issuance import simulated_inputs
from publisher.errors import InputError
from publisher.service.outbox import LedgerOutbox
from tests.support.books import CALENDAR, day, prices
from tests.support.brokers import Mosquitto, Subscriber
from tests.tape.samples import mqtt_tape, running

FIRST, MONTH_END, LAST = day("2023-02-21"), day("2023-02-28"), day("2023-03-03")
PRICED = FIRST, day("2023-02-23"), day("2023-03-02")
SYMBOLS = "AXTWEN", "S30Y", "ICE-CORE", "ICE-FRN", "ICE-TIPS", "NQUST20", "RYAN-1-30"


@cache
def market():
    """Real prices on three days, and the others evaluated from their curves."""
    inputs = simulated_inputs(FIRST, LAST, CALENDAR)
    sales = [
        sale
        for sale in inputs.tranches
        if sale.issue_date < day("2023-03-20")
        and (sale.type in ("bond", "tips", "frn") or sale.term in ("10-Year", "13-Week"))
    ]
    known = {sale.cusip for sale in sales}
    priced = [price for price in inputs.prices if price.date in PRICED and price.cusip in known]
    figures = [f for f in inputs.figures if f.date < LAST and f.kind == "outstanding"]
    figures = [figure for figure in figures if figure.cusip in known]
    return replace(inputs, tranches=sales, prices=priced, figures=figures, soma_reports=[])


@cache
def bond():
    """An old 30-year bond that AXTWEN holds."""
    return next(t.cusip for t in market().tranches if t.type == "bond" and t.maturity.year == 2048)


def is_new_bond(sale):
    return sale.term == "20-Year" and sale.issue_date == MONTH_END


def times(field, factor):
    return lambda record: replace(record, **{field: getattr(record, field) * factor})


def higher(curve):
    return replace(curve, yield_pct=tuple(each + 0.05 for each in curve.yield_pct))


def dearer(price):
    return replace(price, bid=price.bid + 1, ask=price.ask + 1)


# Each gives a kind of record, which of them were wrong, and how. None: they were missing.
FAULTS = {
    "price": ("prices", lambda p: (p.cusip, p.date) == (bond(), PRICED[1]), dearer),
    "coupon": ("tranches", lambda t: t.cusip == bond(), times("coupon_pct", 1.1)),
    "doubled sale": ("tranches", is_new_bond, times("amount_usd", 2)),
    "doubled amount": ("figures", lambda f: f.cusip == bond(), times("amount_usd", 2)),
    "bill rate": (
        "tranches",
        lambda t: t.term == "13-Week" and t.issue_date == day("2023-02-23"),
        times("discount_rate_pct", 1.2),
    ),
    "unknown bond": ("tranches", lambda t: t.cusip == bond(), None),
    "CPI": ("reference_cpi", lambda c: c.date == day("2023-03-01"), times("cpi", 1.0005)),
    "curve": ("curves", lambda c: c.date == MONTH_END, higher),
    "day without a curve": ("curves", lambda c: c.date == day("2023-02-27"), None),
    "rebalance without a curve": ("curves", lambda c: c.date == MONTH_END, None),
}


def spoiled(*names):
    """The market with these faults, and for each the file that mends it."""
    inputs, files = market(), []
    for kind, is_wrong, spoil in map(FAULTS.get, names):
        right = [record for record in getattr(market(), kind) if is_wrong(record)]
        kept = [record for record in getattr(inputs, kind) if not is_wrong(record)]
        inputs = replace(inputs, **{kind: kept + (list(map(spoil, right)) if spoil else [])})
        files.append(Inputs(**{kind: right}))
    return inputs, tuple(files)


def closed(books, inputs):
    ledger = books(*SYMBOLS).add(inputs)
    ledger.backfill(FIRST, LAST)
    return ledger


def figures(ledger):
    same = {"revision": 0, "status": "final", "reason": "", "inputs_hash": ""}
    proforma = ledger.holdings("AXTWEN", "2023-02-24", proforma=True)
    return [replace(close, **same) for close in ledger.closes()], {
        cusip: row.par for cusip, row in proforma.items()
    }


_clean = []


@pytest.fixture
def clean(books):
    if not _clean:
        _clean.append(figures(closed(books, market())))
    return _clean[0]


@pytest.mark.parametrize("fault", FAULTS)
def test_restated_ledger_equals_one_that_was_always_right(books, clean, fault):
    inputs, files = spoiled(fault)
    ledger = closed(books, inputs)
    before = ledger.closes(all_revisions=True)
    assert ledger.holds() == {}
    assert figures(ledger) != clean

    ledger.restate(files, fault)
    assert figures(ledger) == clean
    assert ledger.faults() == []
    notice, *queued = (json.loads(entry.payload) for entry in ledger.ledger.outbox.pending(1000))
    news = [close for close in ledger.closes(all_revisions=True) if close not in before]
    assert notice["reason"] == fault
    assert sorted((c["date"], c["symbol"], c["level"]) for c in queued) == [
        (str(close.date), close.symbol, close.level) for close in news
    ]


async def test_several_files_are_one_transaction_that_reaches_a_subscriber(
    books, clean, tmp_path, monkeypatch
):
    inputs, files = spoiled("price", "doubled amount", "CPI", "day without a curve")
    ledger = closed(books, inputs)
    generation, version = ledger.ledger.generation(), ledger.ledger.inputs.version()
    # As a restatement of many years does, it sets most of its work aside on disk.
    monkeypatch.setattr("publisher.closing.run._PER_COMMIT", day("2023-01-02") - day("2023-01-01"))
    monkeypatch.setattr("publisher.closing.run._PER_ARCHIVE", day("2023-01-04") - day("2023-01-01"))
    shown = ledger.restate(files, dry_run=True)
    assert (ledger.ledger.generation(), ledger.ledger.inputs.version()) == (generation, version)

    outcome = ledger.restate(files)
    assert outcome.revisions == shown.revisions
    assert ledger.ledger.generation() == generation + 1
    assert figures(ledger) == clean
    assert ledger.faults() == []

    with Mosquitto(tmp_path / "broker") as broker, Subscriber(broker.url()) as subscriber:
        outbox = LedgerOutbox(ledger.ledger, True, list)
        async with running(mqtt_tape(broker.url("publisher"), outbox)) as tape:
            await tape.flush(60)
        (notice,) = await subscriber.receive("restatement", 1)
        heard = await subscriber.receive("close/AXTWEN", len(ledger.closes("AXTWEN")))
    assert notice["closes"] == outcome.stored["corrected"]
    assert [close["level"] for close in heard] == ledger.levels("AXTWEN")


def test_import_names_the_closes_and_the_command_that_then_corrects_them(books, clean):
    inputs, (mended,) = spoiled("doubled amount")
    ledger = closed(books, inputs)
    stale = figures(ledger)
    (added,) = ledger.ledger.inputs.add([("all amounts.csv", Inputs(figures=market().figures))])
    *_, warning = import_warnings(ledger.ledger, ledger.rulebook, [("all amounts.csv", added)])
    assert warning.startswith(
        "The final closes of 9 days from 2023-02-21 to 2023-03-03 for AXTWEN, ICE-CORE, NQUST20"
    )
    assert warning.endswith("run `bondtape restate 'all amounts.csv' --reason TEXT`.")
    assert figures(ledger) == stale

    ledger.restate(Inputs(figures=market().figures))
    assert figures(ledger) == clean
    assert ledger.restate(mended).stored == {}


def test_restating_a_tenfold_amount_frees_the_closes_that_it_held(books, clean):
    figures_of_bond = [figure for figure in market().figures if figure.cusip == bond()]
    ledger = books(*SYMBOLS).add(market())
    ledger.add(figures=list(map(times("amount_usd", 10), figures_of_bond))).backfill(FIRST, LAST)
    assert {symbol for symbol, _ in ledger.holds()} == {"AXTWEN", "ICE-CORE", "NQUST20"}
    ledger.restate(Inputs(figures=figures_of_bond))
    assert ledger.holds() == {}
    assert figures(ledger) == clean


def test_file_that_runs_past_the_last_close_leaves_no_day_out(books, clean):
    ledger = books(*SYMBOLS).add(spoiled("price")[0])
    ledger.backfill(FIRST, MONTH_END)
    ledger.restate(market().prices)
    ledger.backfill(FIRST, LAST)
    assert figures(ledger) == clean


def test_unknown_cusip_or_wrong_unit_restates_nothing(books):
    ledger = closed(books, market())
    generation = ledger.ledger.generation()
    with pytest.raises(InputError, match="unknown CUSIPs: 912810ZZ4"):
        ledger.restate(prices(FIRST, **{"912810ZZ4": 99, bond(): 99}))
    per_dollar = [
        replace(p, bid=p.bid / 2, ask=p.ask / 2) for p in market().prices if p.date == PRICED[2]
    ]
    with pytest.raises(
        InputError, match=r"Nothing was restated: on 2023-03-02 the price list .*--force"
    ):
        ledger.restate(per_dollar)
    assert ledger.ledger.generation() == generation
    assert "AXTWEN" in ledger.restate(per_dollar, force=True).overruled
