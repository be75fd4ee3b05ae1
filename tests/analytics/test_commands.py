import tracemalloc
from contextlib import redirect_stdout
from pathlib import Path

import pytest
from pytest import approx

from publisher.cli import reports
from publisher.cli.options import Format
from publisher.cli.printing import print_rows
from publisher.cli.streaming import print_parts
from publisher.ledger.store import open_ledger
from publisher.messages import Close
from tests.analytics.markets import NOTES
from tests.analytics.stored import store
from tests.support.books import CALENDAR, Books, day, flat_curve
from tests.web.samples import MARKUP, close


def test_returns_risk_and_explain(bondtape):
    days = CALENDAR.business_days(day("2023-02-28"), day("2023-03-02"))
    curves = [flat_curve(date, 4 + n / 20) for n, date in enumerate(days)]
    books = Books(bondtape.data_dir, "AXTWEN", "ICE-CORE").add(tranches=NOTES, curves=curves)
    books.backfill(days[0], days[-1])
    mtd_pct = books.levels("AXTWEN")[-1] / 10 - 100

    (row,) = bondtape.json("returns", "axtwen")
    assert (row["mtd_pct"], row["ytd_pct"]) == (approx(mtd_pct), None)
    header, *rows = bondtape("risk", "--date", "2023-03-01").stdout.splitlines()
    assert (header.split()[-2:], len(rows)) == (["krd_30y", "spread_bp"], 2)
    (span,) = bondtape.json("explain", "AXTWEN", "--from", "2023-02-28", "--to", "2023-03-02")
    assert span["return_pct"] == approx(mtd_pct, abs=1e-4)
    table = bondtape("explain", "AXTWEN", "--period", "mtd").stdout
    assert f"returned {span['return_pct']:+.4f}% from 2023-02-28 to 2023-03-02" in table
    assert [held["cusip"] for held in bondtape.json("explain", "AXTWEN")] == ["B52"]
    assert "needs --from" in bondtape("explain", "AXTWEN", "--to", "2023-03-02", ok=False).stderr


@pytest.mark.parametrize("command", ["closes", "constituents", "explain", "returns", "risk"])
def test_reading_creates_no_ledger(bondtape, command):
    bondtape(command, "AXTWEN", ok=False)
    assert not bondtape.data_dir.exists()


@pytest.mark.parametrize("form", Format)
@pytest.mark.parametrize("count", [0, 3])
def test_parts_print_as_the_whole_would(capsys, form, count):
    rows = [close(), close("A", level=12345.5, reason=f"{MARKUP}\t{{0}}\r\né"), close()][:count]
    columns = {"symbol": "", "reason": "", "level": ".4f", "yield_pct": ".2f"}
    print_rows(rows, Close, form, columns)
    whole = capsys.readouterr().out
    print_parts([[], rows[:1], [], rows[1:]], Close, form, columns)
    assert capsys.readouterr().out == whole


@pytest.mark.parametrize("form", Format)
def test_a_longer_history_takes_no_more_memory_to_print(tmp_path, monkeypatch, form):
    monkeypatch.setattr("publisher.closing.reports._CLOSES_PER_PART", 100)
    monkeypatch.setattr("publisher.cli.streaming._TABLE_IN_MEMORY_BYTES", 1000)
    days = CALENDAR.business_days(day("2020-01-02"), day("2023-12-29"))
    with open_ledger(tmp_path) as ledger:
        store(ledger, *(close(date=date, reason="x" * 2000) for date in days))

    def peak_bytes(first):
        with Path(tmp_path, "out").open("w") as out, redirect_stdout(out):
            tracemalloc.start()
            try:
                reports.closes(first=first, form=form, data_dir=tmp_path)
                return tracemalloc.get_traced_memory()[1]
            finally:
                tracemalloc.stop()

    assert peak_bytes(days[-200]) > peak_bytes(days[0]) / 1.3
    assert Path(tmp_path, "out").read_text().count("LONG") == len(days)
