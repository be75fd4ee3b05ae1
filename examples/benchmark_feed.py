"""Serves Treasury yields by benchmark name, for a user who has no quotes by CUSIP.

For a trial, serve made-up yields that start from the latest published curve, or type your own:

    python examples/benchmark_feed.py
    python examples/benchmark_feed.py 2Y=4.10 10Y=4.15% 30Y=4.34
    bondtape run --trial --config examples/benchmark_feed.toml

Those quotes say that they are made up, and bondtape refuses them outside a trial. For real use,
have a terminal or a spreadsheet keep saving lines such as `10Y,4.15` to a file:

    python examples/benchmark_feed.py --file yields.csv
    bondtape run --fetch --config examples/benchmark_feed.toml

Yields are in percent, and any subset of the names is enough.
"""

import argparse
import codecs
import json
import os
import random
import re
import socketserver
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

YEARS = {"1M": 1 / 12, "3M": 0.25, "6M": 0.5} | {f"{n}Y": n for n in (1, 2, 3, 5, 7, 10, 20, 30)}
NAMES = tuple(YEARS)
NUMBER = r"-?\d+(?:\.\d+|(?<!,\d),\d+)?"  # a decimal comma, unless commas part the columns
# A name with an empty cell must not take its yield from the next cell, or the next line's name.
PAIR = re.compile(
    rf'\b({"|".join(NAMES)})"? *[=,;\t] *"?({NUMBER})(?![\w./-])(?: ?%)?', re.IGNORECASE
)
OLDEST_FILE_S = 60
STEP_PCT = 0.0005  # of each made-up move: about 4 bp a day, at one every five seconds


def latest_yields(options: argparse.Namespace) -> dict[str, float]:
    """Percent by name. Raise OSError if the source is down: silence beats an old yield."""
    if not (options.file or options.yields):
        return published_curve(options.data_dir, options.config)
    text = " ".join(options.yields)
    if options.file:
        if time.time() - options.file.stat().st_mtime > OLDEST_FILE_S:
            raise OSError(f"{options.file} was last saved over {OLDEST_FILE_S} s ago")
        data = options.file.read_bytes()
        is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = data.decode("utf-16" if is_utf16 else "utf-8-sig", errors="replace")
    if not (pairs := PAIR.findall(text)):
        raise OSError(f"{options.file} has no line such as 10Y,4.15")
    return {name.upper(): float(value.replace(",", ".")) for name, value in pairs}


def published_curve(data_dir: Path | None, config: Path | None) -> dict[str, float]:
    """Treasury's latest par yields in the ledger, which `bondtape fetch` keeps current."""
    from publisher.cli.options import ledger_of, plan_of
    from publisher.errors import BondtapeError

    try:
        with ledger_of(plan_of(config, data_dir), read_only=True) as ledger:
            date = ledger.inputs.latest_dates().get("nominal_curve")
            curves = ledger.inputs.curves(date, date) if date else []
    except BondtapeError as error:
        raise OSError(error) from None
    for curve in curves:
        if curve.kind == "nominal":
            print(f"Made-up yields start from Treasury's par curve of {date}.", file=sys.stderr)
            points = list(zip(curve.tenor_years, curve.yield_pct, strict=True))
            return {n: pct for n in NAMES for years, pct in points if abs(years - YEARS[n]) < 0.01}
    raise OSError("the ledger has no par curve yet. Run `bondtape fetch`.")


def main() -> None:
    parser = argparse.ArgumentParser(description="Serve benchmark yields to bondtape.")
    parser.add_argument("yields", nargs="*", metavar="NAME=YIELD")
    parser.add_argument("--file", type=Path, help="read NAME,YIELD lines from it each time")
    parser.add_argument("--port", type=int, default=7001)
    parser.add_argument("--every", type=float, default=5.0, metavar="SECONDS")
    for flag, variable in (("--data-dir", "BONDTAPE_DATA_DIR"), ("--config", "BONDTAPE_CONFIG")):
        default = os.environ.get(variable) or None
        parser.add_argument(flag, type=Path, default=default, help="bondtape's, to find its curve")
    options = parser.parse_args()
    if (options.file and options.yields) or not all(map(PAIR.fullmatch, options.yields)):
        parser.error(f"give --file, or yields such as 10Y=4.15 for any of {', '.join(NAMES)}")

    class Sender(socketserver.BaseRequestHandler):
        def handle(self) -> None:
            with suppress(ConnectionError):  # bondtape connects again by itself
                for lines in quote_lines(options):
                    self.request.sendall(lines.encode())
                    time.sleep(options.every)

    class Server(socketserver.ThreadingTCPServer):
        allow_reuse_address = daemon_threads = True

    with Server(("127.0.0.1", options.port), Sender) as server, suppress(KeyboardInterrupt):
        print(f"Serving yields on tcp://127.0.0.1:{server.server_address[1]}", flush=True)
        server.serve_forever()


def quote_lines(options: argparse.Namespace) -> Iterator[str]:
    """The lines of each round of one connection, without end."""
    label = {} if options.file else {"made_up": True}
    yields: dict[str, float] = {}
    while True:
        if yields and not (options.file or options.yields):
            step = random.gauss(0, STEP_PCT)
            yields = {name: round(pct + step, 5) for name, pct in yields.items()}
        else:
            try:
                yields = latest_yields(options)
            except OSError as error:
                print(f"No yields: {error}", file=sys.stderr)
                yields = {}
        quotes = ({"cusip": name, "price": pct} | label for name, pct in yields.items())
        yield "".join(json.dumps(quote) + "\n" for quote in quotes)


if __name__ == "__main__":
    main()
