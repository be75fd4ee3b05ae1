"""A made-up market over a coupon date and two month-ends, with a different curve every day."""

import numpy as np
import pytest

import bondtape
from publisher.bonds.inputs import ReferenceCpi
from tests.analytics.markets import INVERTED_PCT, NOTES, par_curve
from tests.support.books import CALENDAR, Books, day, sale

DAYS = CALENDAR.business_days(day("2023-01-31"), day("2023-04-04"))
MORE = [
    sale("N24", 2.0, "2019-03-15", "2024-03-15", 35),
    sale("N30", 4.0, "2023-02-28", "2030-02-28", 15),
    sale("BILL1", None, "2022-12-08", "2023-03-09", type="bill", term="13-Week"),
    sale("T30", 0.125, "2020-01-15", "2030-01-15", type="tips", base_cpi=250.0),
]


@pytest.fixture(scope="package")
def market(tmp_path_factory):
    moves = np.random.default_rng(1).normal(0, 0.02, (len(DAYS), len(INVERTED_PCT))).cumsum(axis=0)
    curves = [
        par_curve(date, (INVERTED_PCT + move).tolist())
        for date, move in zip(DAYS, moves, strict=True)
    ]
    cpi = [ReferenceCpi(date, 300.0) for date in DAYS]
    books = Books(tmp_path_factory.mktemp("market"), "AXTWEN", "ICE-CORE", "NQUSTAG", "S30Y")
    books.add(tranches=[*NOTES, *MORE], curves=curves, reference_cpi=cpi)
    books.backfill(DAYS[0], DAYS[-1])
    yield books
    books.ledger.close()


@pytest.fixture
def analyst(market):
    with bondtape.open(market.folder) as ledger:
        yield ledger
