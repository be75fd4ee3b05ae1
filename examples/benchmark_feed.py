"""Serves Treasury yields by benchmark name, for a user who has no quotes by CUSIP.

    python examples/benchmark_feed.py 3M=4.31 2Y=4.10 5Y=4.03 10Y=4.15 30Y=4.34
    bondtape run --fetch --config examples/benchmark_feed.toml

Yields are in percent, and any subset of the names is enough. Those given on the command line are
repeated as if they were live, which suits only a trial. For real use, have a terminal or a
spreadsheet keep saving lines such as `10Y,4.15` to the file named by `--file`, or put a call to
your source in `latest_yields`.
"""

import argparse
import json
import re
import socketserver
import sys
import time
from contextlib import suppress
from pathlib import Path

NAMES = ("1M", "3M", "6M", "1Y", "2Y", "3Y", "5Y", "7Y", "10Y", "20Y", "30Y")
NUMBER = r"-?\d+(?:\.\d+|(?<!,\d),\d+)?"  # a decimal comma, unless commas part the columns
PAIR = re.compile(rf'\b({"|".join(NAMES)})"?\s*[=,;\t]\s*"?({NUMBER})', re.IGNORECASE)
OLDEST_FILE_S = 60


def latest_yields(options: argparse.Namespace) -> dict[str, float]:
    """Percent by name. Raise OSError if the source is down: silence beats an old yield."""
    text = " ".join(options.yields)
    if options.file:
        if time.time() - options.file.stat().st_mtime > OLDEST_FILE_S:
            raise OSError(f"{options.file} was last saved over {OLDEST_FILE_S} s ago")
        text = options.file.read_text("utf-8-sig", errors="replace")
    return {name.upper(): float(value.replace(",", ".")) for name, value in PAIR.findall(text)}


def main() -> None:
    parser = argparse.ArgumentParser(description="Serve benchmark yields to bondtape.")
    parser.add_argument("yields", nargs="*", metavar="NAME=YIELD")
    parser.add_argument("--file", type=Path, help="read NAME,YIELD lines from it each time")
    parser.add_argument("--port", type=int, default=7001)
    parser.add_argument("--every", type=float, default=5.0, metavar="SECONDS")
    options = parser.parse_args()
    if bool(options.file) == bool(options.yields) or not all(map(PAIR.fullmatch, options.yields)):
        parser.error(f"give --file, or yields such as 10Y=4.15 for any of {', '.join(NAMES)}")

    class Sender(socketserver.BaseRequestHandler):
        def handle(self) -> None:
            with suppress(ConnectionError):  # bondtape connects again by itself
                while True:
                    self.request.sendall(quote_lines(options).encode())
                    time.sleep(options.every)

    class Server(socketserver.ThreadingTCPServer):
        allow_reuse_address = daemon_threads = True

    with Server(("127.0.0.1", options.port), Sender) as server, suppress(KeyboardInterrupt):
        print(f"Serving yields on tcp://127.0.0.1:{server.server_address[1]}", flush=True)
        server.serve_forever()


def quote_lines(options: argparse.Namespace) -> str:
    try:
        yields = latest_yields(options)
    except OSError as error:
        print(f"No yields: {error}", file=sys.stderr)
        return ""
    return "".join(json.dumps({"cusip": name, "price": pct}) + "\n" for name, pct in yields.items())


if __name__ == "__main__":
    main()
