import datetime as dt
import random

import pytest

from publisher.bonds.inputs import Buyback, Figure, Inputs, MonthlyCpi, ReferenceCpi, SomaReport
from publisher.errors import LedgerError
from tests.ledger.samples import DAY, add, day, tranche


def test_securities_are_those_alive_in_the_span_with_all_their_tranches(ledger):
    bill = {"type": "bill", "term": "13-Week"}
    wanted = [
        tranche("BILL", issued=-130, matures=-39, **bill),
        tranche("JUST MATURED", issued=-11000, matures=-10),
        tranche("SOON", issued=50),
        tranche("SOON", issued=400),
    ]
    unwanted = [
        tranche("BILL", issued=-221, matures=-39, type="bill", term="26-Week"),
        tranche("OLD BILL", issued=-131, matures=-40, **bill),
        tranche("MATURED", matures=-11),
        tranche("LATER", issued=51),
    ]
    buybacks = [Buyback("JUST MATURED", day(-900), 1.0), Buyback("MATURED", day(-20), 1.0)]
    add(ledger, tranches=wanted + unwanted, buybacks=buybacks)

    inputs, _ = ledger.inputs.reference(DAY, day(5))

    assert inputs == Inputs(tranches=wanted, buybacks=buybacks[:1])


def test_figures_and_cpi_reach_back_as_far_as_a_day_can_need(ledger):
    offsets = [-400, -300, -46, -45, 5, 6]
    months = [dt.date(2021, 9, 1), dt.date(2021, 10, 1), dt.date(2023, 4, 1)]
    add(
        ledger,
        tranches=[tranche("A"), tranche("MATURED", matures=-11)],
        figures=[Figure("soma", cusip, day(n), 1.0) for cusip in ("A", "MATURED") for n in offsets]
        + [Figure("stripped", "A", day(-400), 2.0)],
        soma_reports=[SomaReport(day(n)) for n in offsets],
        reference_cpi=[ReferenceCpi(day(n), 300.0) for n in (-11, -10, 55, 56)],
        monthly_cpi=[MonthlyCpi(month, 300.0) for month in months],
    )

    inputs, _ = ledger.inputs.reference(DAY, day(5))

    assert inputs.figures == [
        *(Figure("soma", "A", day(n), 1.0) for n in (-46, -45, 5)),
        Figure("stripped", "A", day(-400), 2.0),
    ]
    assert [report.date for report in inputs.soma_reports] == [day(-46), day(-45), day(5)]
    assert [cpi.date for cpi in inputs.reference_cpi] == [day(-10), day(55)]
    assert [cpi.date for cpi in inputs.monthly_cpi] == months[1:]


def test_a_corrected_maturity_moves_a_security_in_or_out(ledger):
    add(ledger, tranches=[tranche("IN", -3000, matures=-2000), tranche("OUT")])
    add(ledger, tranches=[tranche("IN", -3000), tranche("OUT", matures=-50)])

    assert [t.cusip for t in ledger.inputs.reference(DAY, DAY)[0].tranches] == ["IN"]
    assert [t.cusip for t in ledger.inputs.reference(DAY, DAY, 1)[0].tranches] == ["OUT"]


def test_an_old_version_reads_as_it_did_whatever_was_imported_since(ledger):
    draw = random.Random(6)
    as_it_stood = [ledger.inputs.reference(DAY, DAY)]
    for _ in range(12):
        cusip, date, amount = draw.choice("AB"), day(draw.choice([-90, -60, -5])), draw.random()
        add(
            ledger,
            tranches=[tranche(cusip, amount_usd=amount)],
            figures=[Figure("soma", cusip, date, amount)],
            soma_reports=[SomaReport(day(draw.randrange(-99, 0)))],
            buybacks=[Buyback(cusip, date, amount)],
            reference_cpi=[ReferenceCpi(DAY, amount)],
            monthly_cpi=[MonthlyCpi(dt.date(2023, 1, 1), amount)],
        )
        as_it_stood.append(ledger.inputs.reference(DAY, DAY))

    assert [ledger.inputs.reference(DAY, DAY, version) for version in range(13)] == as_it_stood
    with pytest.raises(LedgerError, match=r"no version 13 .* the newest is 12"):
        ledger.inputs.reference(DAY, DAY, 13)


def test_a_corrected_figure_from_before_the_span_is_read_as_corrected(ledger):
    add(ledger, tranches=[tranche()], figures=[Figure("soma", "A", day(-90), 1.0)])
    add(ledger, figures=[Figure("soma", "A", day(-90), 2.0)])
    add(ledger, figures=[Figure("soma", "A", day(-95), 3.0)])

    assert ledger.inputs.reference(DAY, DAY)[0].figures == [Figure("soma", "A", day(-90), 2.0)]
