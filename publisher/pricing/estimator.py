"""One day's marks: the estimate that the day opened with, plus the evidence now at hand.

Nothing is carried from one tick to the next, so no price depends on the path that quotes took.
"""

import datetime as dt
from collections.abc import Callable, Sequence

import numpy as np

from publisher.bonds.arrays import Bools, Floats
from publisher.bonds.inputs import ClosingPrice
from publisher.bonds.reference import Reference
from publisher.pricing.belief import BeliefLimits, offers_of, with_prices
from publisher.pricing.evidence import CURVES, Evidence, NewsDates, Prices, SetAside, listed_prices
from publisher.pricing.filter import Gaussian
from publisher.pricing.marking import marks_of
from publisher.pricing.marks import CARRIED, EVALUATED, QUOTED, UNPRICED, Marks, Origin, unpriced
from publisher.pricing.model import FAMILIES, HOUR_DAYS, MAX_CURVE_AGE_DAYS, Estimate, no_estimate
from publisher.pricing.published import with_curves, with_news
from publisher.pricing.securities import Securities

_REVALUE_BP = 20.0
"""Beyond this move of a curve, yields no longer follow it in a straight line."""


class Estimator:
    def __init__(self, reference: Reference, day: dt.date, limits: BeliefLimits) -> None:
        self.reference, self.day, self.limits = reference, day, limits
        self.securities = Securities(reference, day)
        self.market = self.securities.market

    def open(
        self,
        previous: Marks | None,
        eve: Sequence[Marks] = (),
        *,
        for_book: bool = False,
        news_until: NewsDates = None,
    ) -> Marks:
        """What `marks` starts from: the last prices, and the estimate brought forward to today.

        `previous` may be of an earlier close time of the same day. `eve` are the marks of each
        close time of the last earlier day, whose prices today's must not merely repeat.
        """
        origin = Origin(self.day, previous.document.digest if previous else "", for_book)
        last = previous or unpriced(self.reference.terms, origin)
        estimate = self._brought_forward(previous)
        earlier = [
            marks.estimate for marks in dict.fromkeys(eve) if marks.estimate and marks is not last
        ]
        return Marks(
            terms=last.terms,
            origin=origin,
            bid=last.bid,
            ask=last.ask,
            source=np.where(last.source == UNPRICED, last.source, np.int8(CARRIED)),
            yield_pct=last.yield_pct,
            risk=last.risk,
            dispute_bp=last.dispute_bp,
            estimate=with_news(self.securities, estimate, self.day - dt.timedelta(1), news_until),
            eve=[*earlier, estimate] if last.date < self.day else earlier,
        )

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
        securities, published = self.securities, opening.estimate
        offers, doubts = offers_of(securities, opening, evidence, yield_at), list[SetAside]()
        if evidence.curves:
            there = {curve.kind for curve in self.reference.curves.get(self.day, ())}
            evidence = evidence._replace(curves=there.intersection(evidence.curves))
            yields_bp = [offer.yield_bp for offer in offers]
            published, doubts = with_curves(securities, published, evidence, yields_bp)
            published = with_news(securities, published, self.day, evidence.news_until)

        given = securities, opening.estimate, published, offers, self.limits
        learnt = with_prices(*given, valued_on=published)
        if offers and learnt.estimate.move_bp(published) > _REVALUE_BP:
            learnt = with_prices(*given, valued_on=learnt.estimate)
        return marks_of(securities, opening, evidence, learnt, [*doubts, *learnt.set_aside])

    def evidence_age_days(self, marks: Marks) -> Floats:
        """Business days since the last evidence for each security's family; NaN with none."""
        age_days = np.full(len(marks.bid), np.nan)
        for family in FAMILIES:
            if (
                marks.estimate
                and (seen := marks.estimate.dates[family.kind].evidence) > dt.date.min
            ):
                age_days[family.members(marks.terms)] = max(self._days_since(seen), 1)
        return age_days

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

        waited = self._days_since(since) or HOUR_DAYS
        kept = np.exp(-waited / self.securities.own_days) * ~self.securities.pinned(estimate)
        return estimate._replace(
            families={
                f.kind: f.later(estimate.families[f.kind], waited, self.day) for f in FAMILIES
            },
            own_bp=kept * estimate.own_bp,
            own_doubt=1 - kept**2 * (1 - estimate.own_doubt),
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
            dates[kind] = prices.dates[kind]._replace(news=news)
        return doubts._replace(families=families, dates=dates, own_bp=prices.own_bp)

    def _days_since(self, day: dt.date) -> int:
        return len(self.reference.calendar.business_days(day + dt.timedelta(1), self.day))
