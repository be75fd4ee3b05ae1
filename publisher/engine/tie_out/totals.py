"""A holdings file's total, against its NAV, net assets or weights, which also settle its cash."""

import math
from collections.abc import Sequence

import numpy as np

from publisher.bonds.arrays import Floats
from publisher.engine.tie_out.lots import Lots
from publisher.engine.tie_out.results import TOTAL_TOLERANCE, Stated, TieOut, figure

_MOST_UNLISTED = 0.05
"""Of net assets. Beyond it, weights that fall short of the whole mean missing rows."""
_MOST_OWED = 0.25
"""A bill fund owes for a week's purchases, and a lender for its collateral."""
_IMMATERIAL = 0.0005


def compare_total(stated: Stated, lots: Lots, original: Floats, result: TieOut) -> None:
    """Against the file's NAV and net assets, which also show where it keeps accrued interest."""
    totals = {"net assets": stated.net_assets_usd, "NAV": stated.nav and stated.nav * stated.shares}
    totals_usd = {name: usd for name, usd in totals.items() if usd}
    accrued = lots.usd(original, lots.settlement.accrued)
    share = lots.accrued_share(original)
    accrued_usd = float(accrued.sum())
    if not totals_usd and not _weights_are_whole(stated, accrued_usd, share, result):
        _add_unlisted(stated, lots, accrued_usd, share, result)
    elif _cash_has_accrued(stated, lots, accrued_usd, share, [*totals_usd.values()], result):
        result.cash_usd -= accrued_usd
        result.cash_had_accrued = True
        result.notes.append(f"its cash includes ${accrued_usd:,.0f} of accrued interest")
        share = 0.0

    def total_usd(accrued_in_value: float, price: Floats) -> float:
        """At the file's values, and at `price` for the rows that have none."""
        price = np.where(np.isnan(lots.own_price), price, lots.own_price)
        clean = lots.value_usd - accrued_in_value * accrued
        clean = np.where(np.isnan(clean), lots.usd(original, price), clean)
        return float((clean + accrued).sum() + result.cash_usd)

    most, least = (1.0, 0.0) if math.isnan(share) else (float(share > 0.5),) * 2
    low_usd, high_usd = total_usd(most, lots.lowest), total_usd(least, lots.highest)
    ours_usd = result.cash_usd + sum(
        row.value or row.stated_value or math.nan for row in result.rows
    )
    result.nav = figure(ours_usd / stated.shares, 4)
    if high_usd <= 0:
        result.problems.append("its holdings and cash add up to nothing or less: check its cash")
    for name, usd in totals_usd.items():
        result.stated_nav = round(usd / stated.shares, 4)
        nearest_usd = min(max(usd, low_usd), high_usd)
        if abs(nearest_usd - usd) > TOTAL_TOLERANCE * abs(usd):
            result.problems.append(
                f"its rows and cash come to {nearest_usd / stated.shares:,.4f} a share, but it is "
                f"{usd / stated.shares:,.4f} by the file's {name}: look for missing rows, and "
                "check its cash and shares"
            )


def _weights_are_whole(stated: Stated, accrued_usd: float, share: float, result: TieOut) -> bool:
    """Weights of clean values fall short of the net assets by the accrued interest."""
    if stated.total_weight_pct is None:
        return True
    size_usd = sum(row.value or row.stated_value or row.par for row in result.rows) or 1
    slack = TOTAL_TOLERANCE + math.sqrt(len(result.rows)) * stated.weight_step_pct / 100
    accrued = 0 if share > 0.5 else accrued_usd / size_usd
    return -slack <= 1 - stated.total_weight_pct / 100 <= slack + accrued


def _add_unlisted(
    stated: Stated, lots: Lots, accrued_usd: float, share: float, result: TieOut
) -> None:
    """Weights are of net assets. So what they lack of 100% is cash or debt that has no row."""
    listed = (stated.total_weight_pct or 0.0) / 100
    listed_usd = float(lots.value_usd.sum()) + result.cash_usd
    is_clear = math.isfinite(share) or accrued_usd <= _IMMATERIAL * listed_usd
    if is_clear and math.isfinite(listed_usd) and -_MOST_OWED <= 1 - listed <= _MOST_UNLISTED:
        net_assets_usd = 100 * float(lots.value_usd.sum() / lots.weight_pct.sum())
        unlisted_usd = net_assets_usd - listed_usd - (0 if share > 0.5 else accrued_usd)
        result.cash_usd += unlisted_usd
        result.notes.append(
            f"its weights add up to {listed:.2%}, so ${unlisted_usd:,.0f} that it does not list "
            "counts as cash"
        )
    else:
        result.problems.append(
            f"its weights add up to {listed:.1%}: download the whole file, "
            "or set `cash_usd` to the value of all that it does not list"
        )


def _cash_has_accrued(
    stated: Stated,
    lots: Lots,
    accrued_usd: float,
    share: float,
    totals_usd: Sequence[float],
    result: TieOut,
) -> bool:
    """A fund's books show securities clean, and the interest on them among its other assets."""
    listed_usd = lots.value_usd.sum() + result.cash_usd
    if share > 0.5 or not accrued_usd or math.isnan(listed_usd):
        return False
    shows_it = result.cash_usd > accrued_usd / 2 or (stated.lists_all and share <= 0.5)
    named_so = stated.cash_is_balance and shows_it
    if totals_usd:
        return (share <= 0.5 or named_so) and abs(totals_usd[0] - listed_usd) < accrued_usd / 4
    return named_so
