"""Keep what this release stores and promises, for every later one to be tested on.

    python -m tests.upgrade.make_fixture

It writes `tests/fixtures/REVISION/`, once for each format of the ledger. The market is simulated.
A week is backfilled, on prices, on some prices and on a curve alone, and a price is restated. A
service then runs on Friday, May 31, 2024 while its broker is down, and is stopped at 16:05: the
15:00 closes are final, those of 16:00 preliminary, and all of them wait in the outbox.
"""

import contextlib
import json
import lzma
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from msgspec.structs import replace

from publisher.demo.issuance import simulated_inputs
from publisher.ledger.schema import REVISION
from tests.service.stage import Stage
from tests.support.books import CALENDAR, day
from tests.support.brokers import wait_for
from tests.support.needs import ROOT, free_port
from tests.support.postgres import Postgres, postgres_program
from tests.upgrade import surface

SYMBOLS = ("AXTWEN", "S30Y", "ICE-SHORT", "ICE-FRN", "ICE-TIPS", "NQUST57S", "RYAN-1-30")
FUND = '[[funds]]\nsymbol = "FUND"\nholdings = "fund.csv"\nshares_outstanding = 1e6\n'
FUND += "as_of = 2024-05-30\n"
FIRST, SOME_PRICES, CURVE_ALONE = day("2024-05-23"), day("2024-05-24"), day("2024-05-28")
EVE, LIVE = day("2024-05-30"), day("2024-05-31")


def play(stage):
    """Returns what the service last said."""
    inputs = simulated_inputs(FIRST, LIVE, CALENDAR)
    history = [
        price
        for number, price in enumerate(inputs.prices)
        if price.date not in (CURVE_ALONE, LIVE) and (price.date != SOME_PRICES or number % 4 == 0)
    ]
    closing = [price for price in inputs.prices if price.date == LIVE]
    bonds = {t.cusip for t in inputs.tranches if t.type == "bond" and t.maturity.year > 2045}
    held = [price for price in history if price.date == EVE and price.cusip in bonds][:3]
    fund = "cusip,par\n" + "".join(f"{price.cusip},30000000\n" for price in held)
    (stage.folder / "fund.csv").write_text(fund)
    stage.configure(FUND, symbols=SYMBOLS, brokers=[f"mqtt://127.0.0.1:{free_port()}"])

    curves = [curve for curve in inputs.curves if curve.date < LIVE]
    stage.ledger.inputs.add([("simulated", replace(inputs, prices=history, curves=curves))])
    stage.bondtape("backfill", "--from", FIRST, "--to", EVE)
    wrong = stage.folder / "correction.csv"
    wrong.write_text(f"date,cusip,price\n{EVE},{held[0].cusip},{held[0].bid + 0.125}\n")
    with contextlib.chdir(stage.folder):  # the ledger keeps the file's name as it is given
        stage.bondtape("restate", wrong.name, "--reason", "A bid was an eighth too low")

    quotes = [{"cusip": p.cusip, "bid": p.bid, "ask": p.ask} for p in closing]
    del quotes[::5]  # so that some marks are evaluated
    stage.start(f"{LIVE} 14:59:50")
    for quoted, reached in (("14:59:55", "15:00"), ("15:15:05", "15:15:15"), ("15:59:55", "16:00")):
        stage.set_clock(f"{LIVE} {quoted}")
        stage.quote(quotes)
        stage.set_clock(f"{LIVE} {reached}")
        wait_for(lambda reached=reached: stage.checkpointed(f"{LIVE} {reached}"), reached)
    stage.set_clock(f"{LIVE} 16:05")
    wait_for(lambda: stage.checkpointed(f"{LIVE} 16:05"), "the last tick")
    waiting = lambda: [close.symbol for close in stage.ledger.closes.preliminary()]  # noqa: E731
    wait_for(lambda: waiting() == ["AXTWEN", "S30Y"], "the closes")

    ticks = {s: stage.service.get(f"/api/v1/indices/{s}/ticks") for s in ("AXTWEN", "FUND")}
    metrics = re.findall(r"(?m)^# TYPE (bondtape_\S+)", stage.service.get("/metrics"))
    stage.service.stop()
    stored = stage.ledger.closes.between(None, None, all_revisions=True)
    said = {
        "symbols": SYMBOLS,
        "fund": {"settings": FUND, "holdings": fund},
        "quotes": quotes,
        "ticks": ticks,
        "metrics": metrics,
        "closes": [json.loads(close.message) for close in stored],
        "outbox": [json.loads(entry.payload) for entry in stage.ledger.outbox.pending(1000)],
        "constituents": {s: stage.bondtape.json("constituents", s) for s in SYMBOLS},
    }
    stage.ledger.close()
    return said


def keep(archive, stage, said, dump=None):
    """The data folder, `said.json` and, for PostgreSQL, the database as SQL."""
    (stage.folder / "said.json").write_text(json.dumps(said))
    if dump:
        (stage.folder / "ledger.sql").write_text(dump)

    def anonymous(member):
        return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)

    with tarfile.open(archive, "w:xz", preset=9 | lzma.PRESET_EXTREME) as tar:
        for name in ("data", "said.json", "ledger.sql"):
            if (stage.folder / name).exists():
                tar.add(stage.folder / name, name, filter=anonymous)


def interface():
    """What the release promises besides its ledger."""
    examples = {
        language: {
            page.name: blocks
            for page in sorted((ROOT / "docs").glob("*.md"))
            if (blocks := re.findall(rf"(?s)```{language}\n(.*?)```", page.read_text()))
        }
        for language in ("toml", "python")
    }
    return examples | {
        "config": {file.name: file.read_text() for file in sorted(ROOT.glob("config/*.toml"))},
        "schemas": {f.name: json.loads(f.read_text()) for f in sorted(ROOT.glob("docs/schemas/*"))},
        "subscriber": (ROOT / "examples" / "close_subscriber.py").read_text(),
        "defaults": surface.default_settings(),
        "commands": surface.commands(),
        "names": surface.python_names(),
    }


def main(folder):
    if folder.exists():
        sys.exit(f"{folder} exists, and a released format's fixture is never made again.")
    with tempfile.TemporaryDirectory() as scratch, Postgres() as server:
        made = Path(scratch, "made")
        made.mkdir()
        (made / "interface.json.xz").write_bytes(lzma.compress(json.dumps(interface()).encode()))
        with Stage(Path(scratch, "sqlite")) as stage:
            keep(made / "sqlite.tar.xz", stage, play(stage))
        with Stage(Path(scratch, "postgresql")) as stage:
            stage.ledger_url = url = server.fresh_database()
            said = play(stage)
            command = [postgres_program("pg_dump"), "--no-owner", "--rows-per-insert=500", url]
            dump = subprocess.run(command, capture_output=True, text=True, check=True).stdout
            # Lines for psql alone, and a setting that older servers lack.
            skipped = "\\", "SET transaction_timeout"
            lines = [line for line in dump.splitlines() if not line.startswith(skipped)]
            keep(made / "postgresql.tar.xz", stage, said, "\n".join(lines))
        shutil.copytree(made, folder)


if __name__ == "__main__":
    main(ROOT / "tests" / "fixtures" / REVISION)
