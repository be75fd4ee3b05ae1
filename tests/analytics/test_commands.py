import json
import tracemalloc
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path

import pytest
from pytest import approx

from publisher.cli import analytics, reports
from publisher.cli.options import Format
from publisher.cli.printing import print_rows
from publisher.cli.streaming import print_parts
from publisher.errors import InputError, LedgerError
from publisher.ledger.store import open_ledger
from publisher.messages import Close
from tests.analytics.markets import NOTES
from tests.analytics.stored import store
from tests.support.books import CALENDAR, Books, day, flat_curve, sale
from tests.web.samples import MARKUP, close


def test_returns_risk_and_explain(bondtape, capsys):
    days = CALENDAR.business_days(day("2023-02-28"), day("2023-03-02"))
    curves = [flat_curve(date, 4 + n / 20) for n, date in enumerate(days)]
    books = Books(bondtape.data_dir, "AXTWEN", "ICE-CORE").add(tranches=NOTES, curves=curves)
    books.backfill(days[0], days[-1])
    mtd_pct = books.levels("AXTWEN")[-1] / 10 - 100

    def printed(command, *arguments, **options):
        command(*arguments, **options, data_dir=bondtape.data_dir)
        return capsys.readouterr().out

    (span,) = bondtape.json("explain", "AXTWEN", "--period", "mtd", "--to", "2023-03-02")
    assert span["return_pct"] == approx(mtd_pct, abs=1e-4)
    table = printed(analytics.explain, "AXTWEN", first=days[0])
    assert f"returned {span['return_pct']:+.4f}% from 2023-02-28 to 2023-03-02" in table
    (held,) = json.loads(printed(analytics.explain, "AXTWEN", form=Format.json))
    assert held["cusip"] == "B52"
    with pytest.raises(InputError, match="needs --from"):
        printed(analytics.explain, "AXTWEN", last=days[-1])

    (row,) = json.loads(printed(analytics.returns, ["axtwen"], form=Format.json))
    assert (row["mtd_pct"], row["ytd_pct"]) == (approx(mtd_pct), None)
    header, *rows = printed(analytics.risk, date=days[1]).splitlines()
    assert (header.split()[-4:-2], len(rows)) == (["krd_30y", "spread_bp"], 2)


def test_reading_creates_no_ledger(tmp_path):
    of_several = (reports.closes, analytics.returns, analytics.risk)
    of_one = (partial(command, "AXTWEN") for command in (reports.constituents, analytics.explain))
    for command in (*of_several, *of_one):
        with pytest.raises(LedgerError, match="no ledger"):
            command(data_dir=tmp_path / "typo")
    assert not (tmp_path / "typo").exists()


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
    monkeypatch.setattr("publisher.closing.reports._CLOSES_PER_PART", 50)
    monkeypatch.setattr("publisher.cli.streaming._TABLE_IN_MEMORY_BYTES", 1000)
    days = CALENDAR.business_days(day("2023-01-03"), day("2023-12-29"))
    with open_ledger(tmp_path) as ledger:
        store(ledger, *(close(date=date, reason="x" * 10_000) for date in days))

    def peak_bytes(first):
        with Path(tmp_path, "out").open("w") as out, redirect_stdout(out):
            tracemalloc.start()
            try:
                reports.closes(first=first, form=form, data_dir=tmp_path)
                return tracemalloc.get_traced_memory()[1]
            finally:
                tracemalloc.stop()

    assert peak_bytes(days[-75]) > peak_bytes(days[0]) / 1.3
    assert Path(tmp_path, "out").read_text().count("LONG") == len(days)


def test_a_holdings_file_is_named_by_its_path(bondtape, tmp_path):
    bond = sale("912810TD0", 2.25, "2022-02-15", "2052-02-15", type="bond")
    curves = [flat_curve(f"2023-03-0{n}", 4 + n / 20) for n in (1, 2, 3)]
    books = Books(bondtape.data_dir, "AXTWEN").add(tranches=[bond], curves=curves)
    books.backfill("2023-03-01", "2023-03-03")
    (file := tmp_path / "my book.csv").write_text("cusip,par\n912810TD0,1000000\n")
    mine, index = bondtape.json("risk", file, "AXTWEN")
    assert mine == index | {"symbol": "MY-BOOK"}
    (against,) = bondtape.json("compare", file, "AXTWEN", "--held-on", "2023-03-01")
    assert (against["days"], against["tracking_difference_bp"]) == (2, approx(0, abs=0.001))
    assert bondtape.json("explain", file)[0]["contribution_pct"] == approx(
        books.closes()[-1].change_pct, abs=1e-4
    )
