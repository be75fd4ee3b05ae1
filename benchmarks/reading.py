"""Time and memory to read each real file, and one ten times as long. Prints a Markdown table.

    python benchmarks/reading.py DATA_FOLDER

The folder is the one the tests read. The long file repeats the rows under nine other sets of
identifiers. Time is CPU time; memory is the peak that Python and numpy allocate.
"""

import argparse
import datetime as dt
import json
import re
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

from publisher.sources.files import read_file
from publisher.sources.formats.quotes import read_quotes
from publisher.sources.tables.content import load

FILES: dict[str, Callable[[Path], object]] = {
    "tidy/securities.csv": read_file,
    "tidy/amounts.csv": read_file,
    "tidy/prices-2023-month-ends.csv": read_file,
    "published/auctions-page-0.json.gz": read_file,
    "published/mspd-table-3-2023-08-31.csv": read_file,
    "published/soma-2022-02-16.csv": read_file,
    "published/fedinvest-2023-04-11.csv": partial(read_file, date=dt.date(2023, 4, 11)),
    "tidy/trades-2024-12-06.csv.gz": read_quotes,
}
CUSIP = re.compile(r"(?<![\w.])912(?=\d{2}[0-9C][A-Z0-9]{2}\d(?![\w.]))(?!\d{6})")


def lengthened(text: str) -> str:
    if text.startswith("{"):
        rows = json.dumps(json.loads(text)["securityList"])[1:-1]
        return f"[{','.join(CUSIP.sub(f'9{n}2', rows) for n in range(10))}]"
    header, rows = ("", text) if CUSIP.match(text) else text.split("\n", 1)
    return "\n".join([header, *(CUSIP.sub(f"9{n}2", rows.strip()) for n in range(10))]) + "\n"


def measure(read: Callable[[Path], object], path: Path) -> tuple[float, float]:
    started = time.process_time()
    read(path)
    seconds = time.process_time() - started
    tracemalloc.start()
    read(path)
    peak_mb = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    return seconds, peak_mb


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    print(
        "| File | Text | Time | Memory | Time at 10x | Memory at 10x |\n|---|--:|--:|--:|--:|--:|"
    )
    with tempfile.TemporaryDirectory() as scratch:
        for name, read in FILES.items():
            text, long = load(folder / name).decode(), Path(scratch, "long")
            long.write_text(lengthened(text))
            figures = (measure(read, path) for path in (folder / name, long))
            cells = " | ".join(f"{seconds:.2f} s | {peak:.1f} MB" for seconds, peak in figures)
            print(f"| `{Path(name).name}` | {len(text) / 2**20:.2f} MB | {cells} |", flush=True)


if __name__ == "__main__":
    main()
