"""Marks as the first release stored them: the par curve plus a spread, with no curve."""

import json

import numpy as np
import pytest

from publisher.documents import Document, digest_of
from publisher.ledger.records import Batch, StoredMarks
from publisher.pricing.marks import EVALUATED, QUOTED
from publisher.pricing.released import read_marks
from tests.pricing.market import (
    BENCHMARKS,
    DAYS,
    NO_20_YEAR,
    OLD,
    Market,
    benchmark,
    benchmarks_at,
    fitted,
    largest_change_bp,
    par,
)

EVE, DAY = DAYS[:2]


def released(market, yields_pct, spreads_pct, traded=(), date=EVE, basis=""):
    prices = list(market.prices(date, yields_pct).values())
    content = {
        "origin": {"date": str(date), "basis": basis, "from_book": bool(traded)},
        "cusip": list(yields_pct),
        "bid": prices,
        "ask": prices,
        "source": "".join("Q" if cusip in traded else "E" for cusip in yields_pct),
        "traded": "".join(str(int(cusip in traded)) for cusip in yields_pct),
        "yield_pct": list(yields_pct.values()),
        "spread_pct": [spreads_pct.get(cusip, 0.0) for cusip in yields_pct],
    }
    text = json.dumps(content, separators=(",", ":"))
    stored = Document(digest_of(text.encode()), text)
    market.last = read_marks(stored, market.terms)
    assert market.last.document == stored
    assert np.isfinite(market.last.error_bp).all()
    return stored


def on_curve(market, date, spreads_pct):
    curve_pct = market.reference.curve_yields(date).tolist()
    return {
        c: y + spreads_pct.get(c, 0) for c, y in zip(market.terms.cusip, curve_pct, strict=True)
    }


@pytest.mark.parametrize("fits", [[], [fitted(EVE), fitted(DAY, 4.37)]], ids=["par", "fitted"])
def test_next_close_on_the_curve_is_what_the_first_release_would_have_made(fits):
    market = Market(NO_20_YEAR, curves=[par(EVE), par(DAY, 0.07)], fitted_curves=fits)
    spreads_pct = {"OLD15": 0.18, "OLD6": -0.02, "10Y": 0.01}
    released(market, on_curve(market, EVE, spreads_pct), spreads_pct)
    # The benchmark loses its basis point, and a sixtieth of the fitted curve's gap comes through.
    # That gap is 100 bp at a year and a half.
    assert largest_change_bp(on_curve(market, DAY, spreads_pct), market.close(DAY)) < (
        100 / 60 if fits else 1.5
    )


@pytest.mark.parametrize("curves", [[], [par(EVE)]], ids=["no curve", "a curve"])
def test_marks_that_had_drifted_go_on_from_where_they_were(curves):
    drift_pct = {"OLD1.5": 0.4, "OLD2.5": 0.3, "OLD23": -0.15}
    yields_pct = on_curve(Market(curves=[par(EVE)]), EVE, drift_pct)
    market, quoted = Market(curves=curves), benchmarks_at(yields_pct)
    released(market, yields_pct, {}, traded=quoted)
    found_pct = market.close(DAY, benchmarks_at(yields_pct, 1e-5))  # or they would be a copy
    assert set(market.column("source").values()) == {QUOTED, EVALUATED}
    # A day takes under 2% off the drift.
    assert largest_change_bp(yields_pct, found_pct) < 0.02 * 40


def test_backfill_over_their_days_prices_what_they_lacked_and_moves_nothing_else(books):
    new = benchmark(5, "2023-02-14", "NEW")  # it had no price, and so no mark
    market, index = Market([*BENCHMARKS, *OLD, new]), books(indices=[{"symbol": "ALL"}])
    yields_pct = on_curve(Market(curves=[par(EVE)]), EVE, {"5Y": 0.05})
    index.add(tranches=[*BENCHMARKS, *OLD, new])
    basis = ""
    for date, move_pct in ((EVE, 0), (DAY, 0.2)):
        yields_pct["2Y"] += move_pct
        quoted = {cusip: yields_pct[cusip] for cusip in ("2Y", "5Y", "30Y")}
        basis, text = released(market, yields_pct, {}, quoted, date, basis)
        batch = Batch(documents={basis: text}, marks=[StoredMarks(date, "15:00", basis)])
        index.ledger.commit(batch, generation=index.ledger.generation())
    index.backfill(EVE, DAY)

    held = index.holdings("ALL", DAY)
    assert {c: held[c].yield_pct for c in yields_pct} == pytest.approx(yields_pct, abs=1e-5)
    (stored,) = index.ledger.closes.marks_between(DAY, DAY)
    (text,) = index.ledger.closes.documents([stored.digest]).values()
    assert "NEW" in json.loads(text)["cusip"]
