"""What reaches a running service from beside it: prices, corrections, holdings and downloads."""

import asyncio
import hashlib
import json

from pytest import approx

from tests.service.stage import BOND, CLOSE, closing_quotes, price_file, summary
from tests.support.brokers import wait_for
from tests.support.publishers import AUCTIONS, Publishers, auction


def levels_file(stage, date, revision):
    """Waits for the end-of-day files to show that revision of AXTWEN, and returns the levels."""
    folder = stage.bondtape.data_dir / "eod" / date

    def manifest():
        path = folder / "manifest.json"
        return json.loads(path.read_text()) if path.exists() else {"revisions": {}}

    wait_for(lambda: manifest()["revisions"].get("AXTWEN") == revision, f"the files of {date}")
    levels = (folder / "levels.csv").read_bytes()
    assert hashlib.sha256(levels).hexdigest() == manifest()["sha256"]["levels.csv"]
    return levels.decode()


def test_carried_close_stays_preliminary_until_prices_are_imported(stage):
    stage.configure()
    stage.start("2023-04-11 15:59:50")
    stage.tick("2023-04-11 16:20")
    assert stage.closes("2023-04-11", 1)[0]["carried"] == 1
    wait_for(lambda: stage.metric("final_closes_overdue") == 1, "the alarm")

    stage.bondtape("import", price_file(stage.folder / "p.csv", "2023-04-11", closing_quotes()))
    assert summary(stage.closes("2023-04-11", 2))[1:] == [(2, "final", CLOSE)]
    assert str(CLOSE) in levels_file(stage, "2023-04-11", 2)
    wait_for(lambda: stage.metric("final_closes_overdue") == 0, "the alarm to clear")


def test_an_official_level_reaches_the_next_tick_and_the_next_close(stage):
    def import_level(date, level):
        (path := stage.folder / "official.csv").write_text(f"date,AXTWEN\n{date},{level}\n")
        stage.bondtape("import", path)

    stage.configure()
    earlier, last = stage.bondtape.json("closes", "AXTWEN", "--from", "2023-02-28")
    stage.start("2023-04-11 15:50")
    stage.quote(closing_quotes("2023-04-11 15:50"))
    assert "official_basis_level" not in stage.tick("2023-04-11 15:50:15")

    import_level(earlier["date"], 2 * earlier["level"])
    times = (f"2023-04-11 15:{m}:{s:02}" for m in range(51, 59) for s in range(0, 60, 15))
    tick = wait_for(lambda: "official_date" in (t := stage.tick(next(times))) and t, "the level")
    assert tick["official_basis_level"] == approx(2 * tick["level"])

    import_level(last["date"], last["level"])
    stage.service.wait_for_output(f"official level of AXTWEN on {last['date']} is in doubt")
    assert "official_date" not in stage.tick("2023-04-11 15:59:15")
    import_level(last["date"], 2 * last["level"])
    stage.quote(closing_quotes("2023-04-11 15:59:15"))
    stage.tick("2023-04-11 16:00")
    (close,) = stage.closes("2023-04-11", 1)
    assert (close["level"], close["official_date"]) == (CLOSE, last["date"])
    assert close["official_basis_level"] == approx(2 * CLOSE)


def test_restatement_is_announced_and_moves_closes_files_and_ticks_to_the_corrected_chain(stage):
    stage.configure(symbols=["AXTWEN"])
    wrong, right = stage.folder / "wrong.csv", stage.folder / "right.csv"
    wrong.write_text(f"date,cusip,price\n2023-02-28,{BOND},93.78125\n")
    right.write_text(f"date,cusip,price\n2023-02-28,{BOND},94.78125\n")
    stage.bondtape("restate", wrong, "--reason", "to be put right")

    stage.start("2023-04-11 15:59:30")
    stage.quote(closing_quotes())
    stage.tick("2023-04-11 16:15")
    assert stage.closes("2023-04-11", 2)[-1]["level"] > CLOSE + 0.1
    levels_file(stage, "2023-04-11", 2)
    stage.tick("2023-04-12 08:59:45")
    stage.quote(closing_quotes("2023-04-12 08:59:45", shift=1 / 8))
    before, heard = stage.tick("2023-04-12 09:00"), len(stage.tape.messages)

    stage.bondtape("restate", right, "--reason", "a mistyped price")
    corrected = stage.closes("2023-04-11", 3)[-1]
    notice, *closes = [
        message.payload
        for message in stage.tape.messages[heard:]
        if message.topic.endswith(("/restatement", "/close/AXTWEN"))
    ][:4]
    assert (notice["reason"], notice["closes"]) == ("a mistyped price", 3)
    assert [(c["date"], c["status"], c["level"], c["reason"]) for c in closes] == [
        ("2023-02-28", "corrected", 953.8428, "a mistyped price"),
        ("2023-03-31", "corrected", 1001.9249, "a mistyped price"),
        ("2023-04-11", "corrected", CLOSE, "a mistyped price"),
    ]
    assert f"{CLOSE}" in levels_file(stage, "2023-04-11", 3)

    wait_for(lambda: stage.service.get("/api/v1/closes") == [corrected], "the service to see it")
    after = stage.tick("2023-04-12 09:00:15")
    assert round(after["level"] - after["change"], 4) == CLOSE
    assert after["level"] < before["level"] - 0.1
    for key in ("high", "low"):
        assert after[key] / after["level"] == approx(before[key] / before["level"], abs=2e-7)


def test_fund_that_holds_the_basket_tracks_it_and_follows_its_holdings_file(stage):
    basket = stage.bondtape.json("constituents", "AXTWEN", "--date", "2023-03-31", "--pro-forma")
    holdings = stage.folder / "holdings.csv"

    def hold(text):
        holdings.with_suffix(".new").write_text(text)
        holdings.with_suffix(".new").replace(holdings)

    hold("cusip,par\n" + "".join(f"{row['cusip']},{row['par'] / 1000}\n" for row in basket))
    stage.configure(
        '[[funds]]\nsymbol = "LONG"\nholdings = "holdings.csv"\nshares_outstanding = 1e6'
    )
    stage.start("2023-04-11 09:59:50")
    stage.quote(closing_quotes("2023-04-11 09:59:50"))
    inav = stage.tick("2023-04-11 10:00", "LONG", "inav")
    assert inav["change_pct"] == stage.tape.wait("tick/AXTWEN")[-1]["change_pct"] == 0.9275

    hold("cusip,par\nnonsense\n")
    wait_for(lambda: "LONG" in stage.health()["problems"], "the bad file to be noticed")
    assert stage.tick("2023-04-11 10:00:15")["level"] == 1011.2180

    hold(f"cusip,par\n{BOND},100000000\n")
    wait_for(lambda: not stage.health()["problems"], "the new file to be read")
    mid, accrued = (99.84375 + 99.890625) / 2, 3.625 / 2 * 56 / 181
    assert stage.tick("2023-04-11 10:00:30", "LONG", "inav")["level"] == round(mid + accrued, 4)
    assert [inav["seq"] for inav in stage.tape.payloads("inav/LONG")] == [481, 483]


def fetch_settings(server):
    urls = "".join(f'{key} = "{url}"\n' for key, url in server.urls.items())
    return f"[fetch]\n{urls}retries = 0\n"


async def test_daily_refresh_brings_in_a_new_30_year_unattended_after_a_failed_try(bare_stage):
    def evening_and_morning(stage, server):
        stage.configure(fetch_settings(server) + 'daily_at = "18:30"', symbols=["S30Y"])
        stage.bondtape("fetch", "--from", "2023-01-03")
        service = stage.start("2023-05-11 15:00")
        service.wait_for_output("reference data is old: the last auction stored is 2023-02-09")
        service.wait_for_output("Fetched reference data")  # at once, as its curves are weeks old
        assert held(stage) == [BOND]

        sold = {"int_rate": 3.625, "total_accepted": 2.1e10, "offering_amt": 2.1e10}
        new = auction("912810TR9", "Bond", "2023-05-11", "2023-05-15", "2053-05-15", **sold)
        server.tables[AUCTIONS].append(new)
        server.faults["auctions_query"] = [503]
        stage.set_clock("2023-05-11 18:30")
        service.wait_for_output("Reference data was not refreshed")
        stage.set_clock("2023-05-11 19:30")
        service.wait_for_output("(?s)was not refreshed.*Fetched reference data")

        stage.set_clock("2023-05-12 08:59:45")
        wait_for(lambda: stage.checkpointed("2023-05-12 08:59:45"), "the next day")
        stage.quote([{"cusip": "912810TR9", "price": 100}])
        assert stage.tick("2023-05-12 09:00", "S30Y")["level"] == 36.25
        assert held(stage) == ["912810TR9"]
        assert service.output().count("reference data is old") == 1

    def held(stage):
        rows = stage.service.get("/api/v1/indices/S30Y/constituents/live")["values"]
        return [row["cusip"] for row in rows]

    async with Publishers.small().serving() as server:
        await asyncio.to_thread(evening_and_morning, bare_stage, server)


async def test_fetch_then_backfill_gives_closes_with_no_file_at_all(bondtape):
    async with Publishers.small().serving() as server:
        bondtape.configure(fetch_settings(server))
        await asyncio.to_thread(bondtape, "fetch", "--from", "2023-04-10")
    bondtape("backfill", "--from", "2023-04-10", "--to", "2023-04-11", "--index", "S30Y")
    closes = bondtape.json("closes", "S30Y")
    assert [(close["status"], close["evaluated"]) for close in closes] == [("final", 1)] * 2
    assert [close["level"] for close in closes] == approx([36, 36], abs=0.1)  # the curve's 3.6%
