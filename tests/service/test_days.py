"""One service through days and nights, and on a clock that jumps."""

from tests.service.stage import BOND, CLOSE, closing_quotes, summary
from tests.support.brokers import wait_for
from tests.support.needs import real_data


def strike(stage, date, shift=0.0):
    """Each day needs a `shift` of its own, since a feed that repeats a day is not believed."""
    stage.tick(f"{date} 15:59:30")
    stage.quote(closing_quotes(f"{date} 15:59:30", shift))
    stage.tick(f"{date} 16:00")
    stage.closes(date, 1)
    stage.tick(f"{date} 16:15")
    return stage.closes(date, 2)[-1]


def retained(stage):
    """What a new subscriber is given, by topic."""
    tape = stage.subscribe(qos=0)  # at which no live message overtakes a retained one
    wait_for(lambda: any(not message.retained for message in tape.messages), "a heartbeat")
    return {m.topic.removeprefix("tape/v1/"): m.payload for m in tape.messages if m.retained}


def test_service_idles_through_a_night_a_weekend_and_a_holiday_and_opens_by_itself(stage):
    stage.configure('[[calendar]]\ndate = 2023-04-17\nbonds = "closed"')
    stage.start("2023-04-13 15:59:20")
    strike(stage, "2023-04-13")
    friday = strike(stage, "2023-04-14", 1 / 8)
    assert stage.tick("2023-04-14 16:30")["seq"] == 2041

    ticks = len(stage.tape.payloads("tick/AXTWEN"))
    for now in ("04-14 23:00", "04-15 12:00", "04-16 12:00", "04-17 12:00", "04-18 07:59"):
        stage.set_clock(f"2023-{now}")
        wait_for(lambda now=now: stage.health()["status"]["date"] == f"2023-{now[:5]}", now)
        assert stage.health()["status"]["market"] == "closed"
        assert (stage.metric("tick_age_seconds"), stage.unready()) == (0, [])
    wait_for(lambda: stage.metric("final_closes_overdue") == 0, "the finals to be seen")
    assert len(stage.tape.payloads("tick/AXTWEN")) == ticks

    wait_for(lambda: stage.service.get("/api/v1/curve"), "the day to open")
    first = stage.tick("2023-04-18 08:00")
    assert (first["seq"], first["status"], first["high"]) == (1, "stale", first["level"])
    assert round(first["level"] - first["change"], 4) == friday["level"]


def test_proforma_is_retained_from_its_announcement_until_it_takes_over(stage):
    stage.configure()
    stage.start("2023-04-25 15:59:20")
    strike(stage, "2023-04-25")
    before = retained(stage)
    assert "proforma/AXTWEN" not in before
    assert "not the sponsor's official values" in before["definition/AXTWEN"]["notice"]

    strike(stage, "2023-04-26", 1 / 8)
    wait_for(lambda: any(stage.tape.payloads("proforma/AXTWEN")), "the announcement")
    announced = retained(stage)
    assert announced["proforma/AXTWEN"]["rebalance_date"] == "2023-04-28"

    final = strike(stage, "2023-04-28", 1 / 4)
    wait_for(lambda: stage.tape.payloads("proforma/AXTWEN")[-1] is None, "the rebalance")
    stage.broker.kill()
    wait_for(stage.unready, "the broker to be missed")
    assert "Not connected to the broker" in stage.unready()[0]
    stage.broker.start(empty=True)
    kinds = ("tick", "close", "definition", "constituents")
    topics = {"status", *(f"{kind}/{symbol}" for kind in kinds for symbol in ("AXTWEN", "S30Y"))}
    wait_for(lambda: retained(stage).keys() == topics, "the broker to be refilled")

    def basket(message):
        return {row["cusip"]: row["par"] for row in message["values"]}

    after = retained(stage)
    assert after["close/AXTWEN"] == final
    assert basket(after["constituents/AXTWEN"]) == basket(announced["proforma/AXTWEN"])
    assert basket(after["constituents/AXTWEN"]) != basket(announced["constituents/AXTWEN"])


def test_clock_that_jumps_either_way_over_a_close_strikes_it_once(stage):
    stage.configure()
    stage.start("2023-04-11 15:59:30")
    stage.quote(closing_quotes())
    stage.tick("2023-04-11 16:00")
    stage.closes("2023-04-11", 1)

    # Set back over a close that was struck on time, it does not strike another.
    stage.set_clock("2023-04-11 15:50:01")
    wait_for(lambda: stage.health()["status"]["seq"] == 0, "the schedule to be set back")
    wait_for(lambda: stage.service.get("/api/v1/curve"), "the day to open")
    stage.tick("2023-04-11 16:00")
    stage.set_clock("2023-04-12 15:59:30")
    assert summary(stage.closes("2023-04-11", 2)) == [
        (1, "preliminary", CLOSE),
        (2, "final", CLOSE),
    ]

    stage.tick("2023-04-12 15:59:45")
    stage.quote(closing_quotes("2023-04-12 15:59:45", shift=1 / 256))
    stage.set_clock("2023-04-13 03:00")
    final = stage.closes("2023-04-12", 2)[-1]
    assert (final["status"], final["quoted"], final["mode"]) == ("final", 1, "live")
    assert 0.05 < final["change"] < 0.15  # a day's interest, and 0.05 for the 256th of a point


def test_clock_that_runs_days_ahead_and_comes_back_costs_neither_the_high_nor_the_close(stage):
    stage.configure()
    stage.start("2023-04-11 09:59:50")
    stage.quote(closing_quotes("2023-04-11 09:59:50", shift=1 / 8))
    high = stage.tick("2023-04-11 10:00")["level"]
    stage.quote(closing_quotes("2023-04-11 10:00", shift=1 / 16))
    assert stage.tick("2023-04-11 10:00:15")["level"] < high

    stage.set_clock("2023-04-11 17:00")
    assert stage.closes("2023-04-11", 1)[0]["carried"] == 1
    stage.quote([{"cusip": BOND, "price": 99.9}])  # stamped 17:00, it must not outrank the rest
    stage.tick("2023-04-13 11:00")

    back = stage.tick("2023-04-11 15:59:30")
    assert (back["seq"], back["high"]) == (1919, high)
    stage.quote(closing_quotes())
    assert stage.tick("2023-04-11 16:00")["level"] == 1011.2180
    stage.closes("2023-04-11", 2)
    stage.tick("2023-04-11 16:15")
    assert summary(stage.closes("2023-04-11", 3))[1:] == [
        (2, "preliminary", CLOSE),
        (3, "final", CLOSE),
    ]
    assert stage.ledger.closes.last_before(None, ["AXTWEN"])["AXTWEN"].date.day == 11


def test_index_with_no_price_yet_is_listed_as_a_problem_until_it_is_quoted(bare_stage):
    stage = bare_stage
    stage.configure(symbols=["S30Y"])
    stage.bondtape("import", real_data("tidy/securities.csv"))
    stage.start("2023-04-12 09:59:50")
    stage.set_clock("2023-04-12 10:00")
    assert "waiting for a quote" in wait_for(lambda: stage.health()["problems"].get("S30Y"))
    stage.quote([{"cusip": "30Y", "price": 100}])
    stage.tick("2023-04-12 10:00:15", "S30Y")
    assert stage.health()["problems"] == {}


def test_clock_set_back_by_seconds_repeats_no_tick(stage):
    stage.configure()
    stage.start("2023-04-11 09:59:50")
    stage.tick("2023-04-11 10:00")
    stage.set_clock("2023-04-11 09:59:30")
    stage.tape.wait("status", len(stage.tape.payloads("status")) + 2)
    stage.tick("2023-04-11 10:00:15")
    assert [tick["seq"] for tick in stage.tape.payloads("tick/AXTWEN")] == [481, 482]
