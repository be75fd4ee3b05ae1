"""One day's marks: the estimate that the day opened with, plus the evidence now at hand.

Nothing is carried from one tick to the next, so no price depends on the path that quotes took.
"""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from msgspec import structs

from publisher.bonds.arrays import Bools, Floats
from publisher.bonds.inputs import ClosingPrice
from publisher.bonds.reference import Reference
from publisher.pricing.belief import BeliefLimits, Offer, nearest
from publisher.pricing.evidence import CURVES, Evidence, Prices, listed_prices
from publisher.pricing.filter import Gaussian
from publisher.pricing.learning import Learning
from publisher.pricing.marking import marks_of
from publisher.pricing.marks import (
    CARRIED,
    EVALUATED,
    QUOTED,
    UNPRICED,
    Estimate,
    Marks,
    Origin,
    no_estimate,
    unpriced,
)
from publisher.pricing.model import FAMILIES, HOUR_DAYS, Kind
from publisher.pricing.published import MAX_CURVE_AGE_DAYS
from publisher.pricing.securities import Securities

NewsDates = Mapping[Kind, dt.date] | None


class Estimator:
    def __init__(self, reference: Reference, day: dt.date, limits: BeliefLimits) -> None:
        self.reference, self.day, self.limits = reference, day, limits
        self.securities = Securities(reference, day)
        self.market = self.securities.market

    def open(
        self, previous: Marks | None, *, for_book: bool = False, news_until: NewsDates = None
    ) -> Marks:
        """What `marks` starts from: the last prices, and the estimate brought forward to today.

        `previous` may be of an earlier close time of the same day.
        """
        origin = Origin(self.day, previous.document.digest if previous else "", for_book)
        last = previous or unpriced(self.reference.terms, origin)
        learning = Learning(self.securities, self._brought_forward(previous), self.limits)
        learning.read_news(self.day - dt.timedelta(1), news_until)
        source = np.where(last.source == UNPRICED, UNPRICED, CARRIED).astype(np.int8)
        carried = last.bid, last.ask, source, last.yield_pct, last.risk, last.dispute_bp
        return Marks(last.terms, origin, *carried, learning.estimate)

    def close(self, opening: Marks, prices: Sequence[ClosingPrice]) -> Marks:
        """The marks that the day's published curves and imported closing prices give."""
        listed = listed_prices(self.reference.terms, prices)
        return self.marks(opening, Evidence(listed=listed, curves=CURVES))

    def marks(
        self, opening: Marks, evidence: Evidence, yield_at: Callable[[Floats], Floats] | None = None
    ) -> Marks:
        """Judge the evidence, add what is believed to `opening`, and price every security.

        A tick gives a quicker `yield_at`, which turns the quotes' mids into yields in percent.
        """
        assert opening.estimate
        offers = self._offers(opening, evidence, yield_at)
        learning = Learning(self.securities, opening.estimate, self.limits)
        read = learning.read_curves(evidence, offers)
        if evidence.curves:
            learning.read_news(self.day, evidence.news_until)
        return marks_of(
            opening, evidence._replace(curves=read), offers, learning.with_prices(offers)
        )

    def evidence_age_days(self, marks: Marks) -> Floats:
        """Business days since the last evidence for each security's family; NaN with none."""
        age_days = np.full(len(marks.bid), np.nan)
        for family in FAMILIES:
            seen = marks.estimate.dates[family.kind].evidence if marks.estimate else dt.date.min
            if seen > dt.date.min:
                age_days[family.members(marks.terms)] = max(self._days_since(seen), 1)
        return age_days

    def _offers(
        self, opening: Marks, evidence: Evidence, yield_at: Callable[[Floats], Floats] | None
    ) -> list[Offer]:
        """The feed's and then the list's, each of which is a second opinion for the other."""

        def yields_bp(prices: Prices, solve: Callable[[Floats], Floats] | None) -> Floats:
            mid = np.where(prices.given, prices.mid, opening.mid)
            return np.where(prices.given, self.securities.yields_bp(mid, solve), np.nan)

        quotes, listed, none = evidence.quotes, evidence.listed, np.full(len(opening.bid), np.nan)
        quoted_bp = yields_bp(quotes, yield_at) if quotes else none
        listed_bp = yields_bp(listed, None) if listed else none
        offers, gap_bp = [], none
        if quotes:
            gap_bp = np.where(quotes.age_s < quotes.stale_after_s, quoted_bp - listed_bp, np.nan)
            offers.append(Offer("feed", quotes, quoted_bp, nearest(quotes.second_bp, -gap_bp)))
            gap_bp = nearest(gap_bp, gap_bp + quotes.second_bp)
        return [*offers, Offer("list", listed, listed_bp, gap_bp)] if listed else offers

    def _brought_forward(self, previous: Marks | None) -> Estimate:
        """The estimate after `previous`, and after the newest curve of a day with no marks."""
        estimate, since = previous and previous.estimate, previous.date if previous else dt.date.min
        days = (self.day - dt.timedelta(age) for age in range(1, MAX_CURVE_AGE_DAYS + 1))
        if curve_day := next((d for d in days if d > since and self.reference.curves.get(d)), None):
            then = Estimator(self.reference, curve_day, self.limits)
            estimate, since = then.close(then.open(previous), ()).estimate, curve_day
        elif previous and not estimate:
            estimate = Estimator(self.reference, since, self.limits)._adopted(previous)
        if not estimate:
            return no_estimate(len(self.reference.terms), self.day)

        securities, waited = self.securities, self._days_since(since) or HOUR_DAYS
        kept = np.exp(-waited / securities.own_days)
        kept[securities.pinned(estimate.dates["nominal"].curve)] = 0
        estimate = estimate._replace(
            families={
                f.kind: f.later(estimate.families[f.kind], waited, self.day) for f in FAMILIES
            },
            own_bp=kept * estimate.own_bp,
            own_doubt=1 - kept**2 * (1 - estimate.own_doubt),
        )
        if since < self.day:
            return estimate
        # Within a day the same prices may honestly come again, and confirm nothing by that.
        return estimate._replace(
            offered_mid=kept * np.nan, offered_bp=kept * np.nan, doubted_bp=kept * 0
        )

    def _adopted(self, released: Marks) -> Estimate:
        """An estimate that gives the prices of an earlier release's marks, so that none jumps."""

        def estimate(rows: Bools, news_until: NewsDates = None) -> Estimate:
            bid, ask, zeros = np.where(rows, (released.bid, released.ask, 0 * released.bid), np.nan)
            evidence = Evidence(
                None, Prices(bid, ask, zeros, zeros, is_forced=True), CURVES, news_until
            )
            found = self.marks(self.open(None, news_until=news_until), evidence).estimate
            assert found
            return found

        # A price that was only carried is no evidence, if anything else is.
        source, no_news = released.source, {family.kind: dt.date.min for family in FAMILIES}
        has_evidence = (source <= EVALUATED).any() or self.reference.curves.get(self.day)
        prices = estimate(source <= (EVALUATED if has_evidence else CARRIED), no_news)
        free, doubts = estimate(source < QUOTED), estimate(source == QUOTED)
        families, dates = {}, {}
        for family in FAMILIES:
            kind, news = family.kind, free.dates[family.kind].news
            mean, fitted = prices.families[kind].mean.copy(), free.families[kind].mean
            if news > dt.date.min:  # where the fitted curve differs, that is its bias, and fades
                mean[family.biases] = fitted[family.biases] + (fitted - mean)[family.sectors]
            families[kind] = Gaussian(mean, doubts.families[kind].root)
            dates[kind] = structs.replace(prices.dates[kind], news=news)
        return doubts._replace(families=families, dates=dates, own_bp=prices.own_bp)

    def _days_since(self, day: dt.date) -> int:
        return len(self.reference.calendar.business_days(day + dt.timedelta(1), self.day))
