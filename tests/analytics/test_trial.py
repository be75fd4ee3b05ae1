import pytest
from msgspec.structs import replace

import bondtape
from tests.analytics.conftest import DAYS
from tests.analytics.markets import NOTES
from tests.support.books import flat_curve, prices


@pytest.fixture(autouse=True)
def short_archives(monkeypatch):
    """So that steps cross from one stretch of reference data to the next."""
    monkeypatch.setattr("publisher.analytics.trial._CLOSES_PER_ARCHIVE", 10)


@pytest.mark.parametrize("symbol", ["ICE-CORE", "NQUSTAG"])
def test_a_trial_like_an_index_answers_as_that_index_does(market, analyst, symbol):
    generation = market.ledger.generation()
    for question in (
        lambda who: analyst.returns(who)[0],
        lambda who: analyst.risk(who, "2023-02-28")[0],
        lambda who: analyst.scenario([who], DAYS[0], parallel_bp=50)[0],
        lambda who: analyst.explain(who, DAYS[0]),
        lambda who: analyst.compare(who, "AXTWEN"),
        lambda who: analyst.rebalance(who, "2023-02-28"),
        lambda who: analyst.rebalance(who),
    ):
        assert question({"like": symbol}) == replace(question(symbol), symbol="TRIAL")
    assert market.ledger.generation() == generation


def test_a_trial_needs_no_stored_close(books):
    made = books().add(tranches=NOTES, curves=[flat_curve(date, 4) for date in DAYS[:3]])
    with bondtape.open(made.folder) as ledger:
        (row,) = ledger.risk({"symbol": "SHORT", "max_months": 36})
        alone = ledger.bond("N25").modified_duration(ledger.bond("N25").price(4, DAYS[3]), DAYS[3])
    assert (row.symbol, row.date) == ("SHORT", DAYS[2])
    assert row.modified_duration == pytest.approx(alone, abs=1e-3)


def test_a_trial_that_stops_gives_no_stale_answer(analyst):
    with pytest.raises(bondtape.InputError, match="no security qualifies on 2023-03-31"):
        analyst.risk({"min_months": 12, "max_months": 24})
    with pytest.raises(bondtape.InputError, match=r"definition.*min_month"):
        analyst.risk({"min_month": 12})


def test_a_doubtful_close_of_a_trial_is_not_one_to_release(books, caplog):
    closing = [*prices(DAYS[0], B52=70.0), *prices(DAYS[1], B52=40.0)]
    made = books().add(tranches=NOTES[-1:], prices=closing)
    with bondtape.open(made.folder) as ledger:
        assert ledger.history({"like": "AXTWEN"})[-1].hold
    assert "the review objects to the close of 2023-02-01" in caplog.text
    assert "release" not in caplog.text.replace(__name__, "")
