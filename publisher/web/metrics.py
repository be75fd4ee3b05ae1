"""Prometheus metrics. A tick costs two observations; the rest is gathered when scraped."""

import asyncio
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import get_args

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from publisher.book.rejections import REASONS, Rejections
from publisher.messages import Inav, PriceSource, Tick, TickStatus
from publisher.web.health import Health
from publisher.web.live_values import LiveValues
from publisher.web.view import View

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

MAX_SYMBOLS = 200
"""Indices, and again funds, that get series of their own. `bondtape_indices` counts them all."""

_BUCKETS_S = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15)

_Samples = float | Mapping[str, float] | Mapping[tuple[str, str], float]


class Metrics:
    def __init__(self, view: View, live_values: LiveValues) -> None:
        self.registry = CollectorRegistry()
        self._lateness = Histogram(
            "bondtape_tick_lateness_seconds",
            "How long after its scheduled time a tick began.",
            buckets=_BUCKETS_S,
            registry=self.registry,
        )
        self._duration = Histogram(
            "bondtape_tick_duration_seconds",
            "How long a tick took, for all indices.",
            buckets=_BUCKETS_S,
            registry=self.registry,
        )
        self.registry.register(_Service(view, live_values))
        ProcessCollector(registry=self.registry)

    def observe_tick(self, lateness_s: float, duration_s: float) -> None:
        self._lateness.observe(max(lateness_s, 0))  # A timer can fire early.
        self._duration.observe(duration_s)

    async def render(self) -> bytes:
        """The text format: read on the event loop, which owns the state, and written off it."""
        return await asyncio.to_thread(generate_latest, _Gathered(list(self.registry.collect())))


@dataclass(frozen=True)
class _Gathered(Collector):
    metrics: list[Metric]

    def collect(self) -> list[Metric]:
        return self.metrics


@dataclass(eq=False)
class _Service(Collector):
    view: View
    live_values: LiveValues

    def collect(self) -> Iterator[Metric]:
        health = self.view.health()
        yield from _publisher(health)
        yield from _broker(health)
        yield from _feeds(health, self.view.rejections)
        yield from _indices(self.live_values.latest, health)
        yield _gauge("pages", "Live pages connected.", self.live_values.pages)
        yield _counter(
            "pages_dropped", "Live pages dropped as slow.", self.live_values.pages_dropped
        )


def _publisher(health: Health) -> Iterator[Metric]:
    status = health.status
    yield _gauge("info", "The mode: live, replay or demo.", {str(status.mode): 1}, "mode")
    yield _gauge("market_open", "1 while ticks are due.", status.market == "open")
    yield _gauge("leader", "1 if this publisher leads, 0 if it stands by.", health.leader)
    yield _gauge("ledger_up", "1 if the ledger can be read and written.", health.ledger_ok)
    yield _gauge("tick_sequence", "The last tick's place in the day's schedule.", status.seq)
    yield _gauge(
        "tick_age_seconds",
        "Since the last tick, or the open if later. 0 while the market is closed.",
        health.tick_age_s or 0,
    )
    yield _counter("ticks_superseded", "Ticks passed over as late.", health.ticks_superseded)
    yield _gauge(
        "final_closes_overdue",
        "Closes missing or still preliminary after their time to become final, and not waiting.",
        health.finals_overdue,
    )
    yield _gauge("closes_held", "Closes that the review keeps preliminary.", len(health.held))
    yield _gauge(
        "closes_waiting",
        "Held closes whose day's curve or auction result is still to come, and not overdue.",
        sum(bool(close.waits_for) for close in health.held),
    )
    yield _gauge(
        "closes_missing",
        "Business days between two of an index's closes that have none, added over the indices.",
        sum(map(len, health.missing.values())),
    )
    yield _gauge(
        "closes_contradicted",
        "Final closes that a later curve disagrees with.",
        len(health.contradicted),
    )
    overdue = {
        name: name in health.data_overdue for name in health.reference_age_s | health.data_overdue
    }
    yield _gauge(
        "reference_data_overdue", "1 if a data set is needed and overdue.", overdue, "dataset"
    )
    yield _gauge(
        "reference_data_age_seconds",
        "Age of each set of reference data.",
        health.reference_age_s,
        "dataset",
    )


def _broker(health: Health) -> Iterator[Metric]:
    yield _gauge("broker_connected", "1 while connected to the broker.", health.broker_connected)
    yield _counter("broker_reconnects", "Reconnections to the broker.", health.broker_reconnects)
    yield _counter("messages_published", "Messages sent to the broker.", health.published)
    yield _counter("closes_refused", "Closes the broker took but did not deliver.", health.refused)
    yield _gauge(
        "messages_set_aside", "Messages too large for the broker.", len(health.set_aside_bytes)
    )
    yield _gauge("outbox_messages", "Messages waiting to be delivered.", health.outbox_size)
    yield _gauge("outbox_age_seconds", "Age of the oldest; 0 if none waits.", health.outbox_age_s)


def _feeds(health: Health, rejections: Rejections) -> Iterator[Metric]:
    feeds = health.feeds
    connected = {feed.name: feed.connected for feed in feeds}
    reconnects = {feed.name: feed.reconnects for feed in feeds}
    silent_s = {feed.name: feed.silent_s for feed in feeds if feed.silent_s is not None}
    # Counters start at zero, or `increase` would miss a series' first jump.
    accepted = dict.fromkeys(connected, 0) | rejections.accepted
    standby = dict.fromkeys(connected, 0) | rejections.standby
    rejected = {(feed, reason): 0 for feed in connected for reason in REASONS} | rejections.counts
    yield _gauge("feed_connected", "1 while the feed is connected.", connected, "feed")
    yield _counter("feed_reconnects", "Reconnections of the feed.", reconnects, "feed")
    yield _gauge("feed_silence_seconds", "Since the feed's last message.", silent_s, "feed")
    gaps_bp = {feed.name: feed.disagreement_bp for feed in feeds}
    distrusted = {feed.name: bool(feed.fault) for feed in feeds}
    yield _gauge(
        "feed_disagreement_bp", "Its typical gap in yield to another feed.", gaps_bp, "feed"
    )
    yield _gauge(
        "feed_distrusted", "1 while its prices are frozen or impossible.", distrusted, "feed"
    )
    yield _counter("quotes_accepted", "Quotes that entered the book.", accepted, "feed")
    yield _counter("quotes_rejected", "Quotes rejected.", rejected, "feed", "reason")
    yield _counter("quotes_standby", "Quotes that a preferred feed outranked.", standby, "feed")


def _indices(latest: Sequence[Tick], health: Health) -> Iterator[Metric]:
    ticks = [tick for tick in latest if not isinstance(tick, Inav)]
    statuses = dict.fromkeys(get_args(TickStatus), 0) | Counter(tick.status for tick in ticks)
    yield _gauge("indices", "Indices in the last tick, by status.", statuses, "status")
    yield _gauge("indices_not_calculated", "Indices and funds in trouble.", len(health.problems))
    del ticks[MAX_SYMBOLS:]
    for name, field, about in [
        ("index_level", "level", "The last tick's level."),
        ("index_change_percent", "change_pct", "Its change since the previous close."),
        ("index_yield_percent", "yield_pct", "Its yield."),
    ]:
        yield _gauge(name, about, {t.symbol: getattr(t, field) for t in ticks}, "symbol")
    errors_bp = {tick.symbol: tick.error_bp for tick in ticks if tick.error_bp is not None}
    yield _gauge("index_error_bp", "How far off its value may be.", errors_bp, "symbol")
    yield _gauge(
        "index_price_source_ratio",
        "Share of market value that is quoted, evaluated or carried.",
        {(t.symbol, source): getattr(t, source) for t in ticks for source in get_args(PriceSource)},
        "symbol",
        "source",
    )
    funds = [tick for tick in latest if isinstance(tick, Inav)][:MAX_SYMBOLS]
    values = {fund.symbol: fund.level for fund in funds}
    yield _gauge("fund_inav_dollars", "A fund's indicative value per share.", values, "symbol")


def _gauge(name: str, about: str, samples: _Samples, *labels: str) -> Metric:
    return _filled(GaugeMetricFamily(f"bondtape_{name}", about, labels=labels), samples)


def _counter(name: str, about: str, samples: _Samples, *labels: str) -> Metric:
    return _filled(CounterMetricFamily(f"bondtape_{name}", about, labels=labels), samples)


def _filled(family: GaugeMetricFamily | CounterMetricFamily, samples: _Samples) -> Metric:
    if isinstance(samples, Mapping):
        for key, value in samples.items():
            family.add_metric([key] if isinstance(key, str) else key, value)
    else:
        family.add_metric([], samples)
    return family
