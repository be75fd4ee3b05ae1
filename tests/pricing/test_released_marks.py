"""Marks as the first release stored them: the par curve plus a spread, with no curve."""

import json

import numpy as np
import pytest

from publisher.documents import Document, digest_of
from publisher.pricing.marks import read_marks
from tests.pricing.market import (
    DAYS,
    NO_20_YEAR,
    Market,
    benchmarks_at,
    fitted,
    largest_change_bp,
    par,
)

EVE, DAY = DAYS[:2]


def released(market, yields_pct, spreads_pct, traded=()):
    prices = list(market.prices(EVE, yields_pct).values())
    content = {
        "origin": {"date": str(EVE), "basis": "", "from_book": bool(traded)},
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
    assert largest_change_bp(on_curve(market, DAY, spreads_pct), market.close(DAY)) < 0.5


@pytest.mark.parametrize("curves", [[], [par(EVE)]], ids=["no curve", "a curve"])
def test_marks_that_had_drifted_go_on_from_where_they_were(curves):
    drift_pct = {"OLD1.5": 0.4, "OLD2.5": 0.3, "OLD23": -0.15}
    yields_pct = on_curve(Market(curves=[par(EVE)]), EVE, drift_pct)
    market, quoted = Market(curves=curves), benchmarks_at(yields_pct)
    released(market, yields_pct, {}, traded=quoted)
    assert largest_change_bp(yields_pct, market.close(DAY, quoted)) < 0.5
