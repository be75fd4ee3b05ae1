"""Funds in a live service: their NAVs, and a holdings file that breaks."""

from tests.service.stage import BOND, CLOSE, closing_quotes, summary
from tests.support.brokers import wait_for

DAY = "2023-04-11"
ACCRUED = 3.625 / 2 * 56 / 181
FUNDS = "".join(
    f'[[funds]]\nsymbol = "{symbol}"\nholdings = "{symbol}.csv"\nshares_outstanding = 1e4\n'
    f'close_time = "{time}"\n'
    for symbol, time in (("BROKEN", "16:00"), ("SOUND", "15:58"))
)


def test_a_service_killed_with_a_broken_holdings_file_comes_back_with_all_else(stage):
    def navs(symbol, count):
        def heard():
            distinct = {each["revision"]: each for each in stage.tape.payloads(f"nav/{symbol}")}
            return len(distinct) >= count and summary(distinct.values())

        return wait_for(heard, f"{count} NAVs of {symbol}")

    holdings = f"As of {DAY}\ncusip,par\n{BOND},1000000\n"
    for symbol in ("BROKEN", "SOUND"):
        (stage.folder / f"{symbol}.csv").write_text(holdings)
    stage.configure(FUNDS)
    stage.start(f"{DAY} 15:57:20")
    stage.quote(closing_quotes(f"{DAY} 15:57:20"))
    stage.tick(f"{DAY} 15:57:30", "BROKEN", "inav")

    (stage.folder / "BROKEN.csv").write_text("cusip,par\n912810TN8,lots\n")
    stage.service.kill()
    stage.start(f"{DAY} 15:57:50")
    stage.quote(closing_quotes(f"{DAY} 15:57:50"))
    assert "par 'lots' is not an amount" in stage.health()["problems"]["BROKEN"]
    assert stage.tick(f"{DAY} 15:58", "SOUND", "inav")["status"] == "normal"
    for symbol in ("AXTWEN", "S30Y"):
        assert stage.tape.payloads(f"tick/{symbol}")[-1]["time"] == f"{DAY}T19:58:00Z"
    nav = round(99.84375 + ACCRUED, 4)
    assert navs("SOUND", 1) == [(1, "preliminary", nav)]

    stage.tick(f"{DAY} 16:00")
    stage.closes(DAY, 1)
    stage.tick(f"{DAY} 16:15")
    assert summary(stage.closes(DAY, 2))[-1] == (2, "final", CLOSE)
    assert navs("SOUND", 2)[-1] == (2, "final", nav)
    assert len(stage.tape.payloads("inav/BROKEN")) == 1

    (stage.folder / "BROKEN.csv").write_text(holdings)
    assert navs("BROKEN", 1) == [(1, "final", nav)]
    levels = stage.bondtape.data_dir / "eod" / DAY / "levels.csv"
    wait_for(lambda: levels.exists() and "BROKEN" in levels.read_text(), "the end-of-day files")
    assert stage.service.get("/api/v1/indices/SOUND/closes")[-1]["level"] == nav
    assert stage.bondtape.json("closes", "BROKEN")[-1]["level"] == nav
