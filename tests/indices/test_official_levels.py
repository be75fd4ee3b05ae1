"""ICE's own levels, 34 months after its base date, against ours from free data alone."""

import csv
import gzip

import pytest

import bondtape
from tests.support.needs import real_data

BASE, END = "2015-12-31", "2018-10-31"
OFFICIAL = {
    "ICE-SHORT": 102.849,
    "ICE-1-3": 101.69,
    "ICE-3-7": 101.47,
    "ICE-7-10": 100.420,
    "ICE-10-20": 99.702,
    "ICE-20PLUS": 100.713,
}
"""Total return levels on END, from 100 on BASE, in a third party's copy."""


def between(name, folder):
    """The rows of a file of curves from BASE to END, so that the import is quick."""
    path = real_data(name)
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
        header, *rows = csv.reader(file)
    with (cut := folder / path.name.removesuffix(".gz")).open("w") as file:
        csv.writer(file).writerows([header, *(row for row in rows if BASE <= row[0] <= END)])
    return cut


@pytest.mark.history
@pytest.mark.parametrize(
    ("fitted", "within_bp"),
    [(["history/fed-nominal-curve.csv.gz"], 16), ([], 110)],
    ids=["par and fitted curves", "par curves alone"],
)
def test_the_ice_bands_end_near_their_official_levels(tmp_path, fitted, within_bp):
    securities = [
        "history/securities-2010-2016.csv",
        "published/auctions-page-0.json.gz",
        "published/auctions-page-1.json.gz",
    ]
    curves = ["published/par-curve-fred.csv", *fitted]
    (settings := tmp_path / "bondtape.toml").touch()
    with bondtape.open(tmp_path / "data", config=settings) as ledger:
        for name in securities:
            ledger.import_files(real_data(name))
        ledger.import_files(between(name, tmp_path) for name in curves)
        ledger.backfill(BASE, END, symbols=list(OFFICIAL))
        closes = {close.symbol: close for close in ledger.closes(list(OFFICIAL), END, END)}

    gaps_bp = {}
    for symbol, official in OFFICIAL.items():
        close = closes[symbol]
        gaps_bp[symbol] = gap_bp = 1e4 * (close.level / official - 1)
        print(f"{symbol}: {close.level}, {gap_bp:+.1f} bp off, error_bp {close.error_bp:.1f}")
        assert (close.status, close.evaluated) == ("final", 1)
    assert max(map(abs, gaps_bp.values())) <= within_bp, gaps_bp
