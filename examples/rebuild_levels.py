"""Works out every index level and NAV again from one day's end-of-day files, and nothing else.

python examples/rebuild_levels.py eod/2023-02-28
"""

import csv
import datetime as dt
import hashlib
import io
import json
import math
import sys
from pathlib import Path


def read(folder: Path, name: str) -> list[dict[str, str]]:
    data = (folder / name).read_bytes()
    manifest = json.loads((folder / "manifest.json").read_bytes())
    if hashlib.sha256(data).hexdigest() != manifest["sha256"][name]:
        sys.exit(f"{name} is not the file that the manifest names: read the folder again.")
    return list(csv.DictReader(io.StringIO(data.decode())))


def rebuilt(close: dict[str, str], holdings: list[dict[str, str]]) -> float:
    if close["divisor"]:
        value_usd = math.fsum(float(row["market_value"]) for row in holdings)
        return (value_usd + float(close["cash_usd"])) / float(close["divisor"])
    # A yield index: a year's coupon and pull to par, over the average of price and par.
    (bond,) = holdings
    days = (dt.date.fromisoformat(bond["maturity"]) - dt.date.fromisoformat(close["date"])).days
    price, years = float(bond["price"]), round(days / 365, 4)
    return 1000 * (float(bond["coupon_pct"]) + (100 - price) / years) / ((100 + price) / 2)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    constituents = read(folder, "constituents.csv")
    print("symbol,published,rebuilt")
    for close in read(folder, "levels.csv"):
        holdings = [row for row in constituents if row["symbol"] == close["symbol"]]
        print(f"{close['symbol']},{close['level']},{rebuilt(close, holdings):.8f}")
