"""The `[fetch]` settings."""

import datetime as dt
from typing import Annotated

import msgspec

from publisher.bonds.overdue import AUCTION_AGE_DAYS

_URL = r"https?://[^\s/?#]+[^\s?#]*"
Url = Annotated[str, msgspec.Meta(pattern=rf"^{_URL}$")]
UrlOrBlank = Annotated[str, msgspec.Meta(pattern=rf"^({_URL})?$")]


class FetchSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    fiscal_data_url: Url = "https://api.fiscaldata.treasury.gov/services/api/fiscal_service"
    new_york_fed_url: Url = "https://markets.newyorkfed.org/api"
    treasury_url: Url = "https://home.treasury.gov/resource-center/data-chart-center/interest-rates"
    federal_reserve_url: UrlOrBlank = "https://www.federalreserve.gov/data/yield-curve-tables"
    """Blank, the fitted curves are not downloaded."""
    ca_file: str | None = None
    """A PEM file of further certificate authorities to trust, such as a company proxy's."""
    user_agent: Annotated[str, msgspec.Meta(pattern=r"^[!-~][ -~]{0,255}\Z")] = "bondtape"
    timeout_s: Annotated[float, msgspec.Meta(gt=0, le=3600)] = 60.0
    """For each request, from connecting to its last byte."""
    retries: Annotated[int, msgspec.Meta(ge=0, le=10)] = 3
    retry_wait_s: Annotated[float, msgspec.Meta(ge=0, le=60)] = 1.0
    """Before the first retry. It doubles each time, up to a minute."""
    history_years: Annotated[int, msgspec.Meta(ge=0, le=50)] = 5
    """Whole calendar years before this one to take of a data set that the ledger lacks."""
    daily_at: dt.time | None = None
    """When the service refreshes, in New York. Left out, only `run --fetch` does, each evening."""
    warn_after_days: Annotated[int, msgspec.Meta(ge=1)] = AUCTION_AGE_DAYS
    """The auctions are overdue when the latest result is older."""

    def __post_init__(self) -> None:
        if self.daily_at and self.daily_at.tzinfo:
            raise ValueError("daily_at is New York time: leave out the offset")
