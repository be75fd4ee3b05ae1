"""What a run needs to know, wherever it came from: a settings file, the demo or a test."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from msgspec.structs import replace

from feeds.settings import FeedSettings
from publisher.book.limits import QuoteLimits
from publisher.book.rejections import Rejections
from publisher.closing.live import Opening
from publisher.closing.rulebook import Rulebook
from publisher.engine.session import Session
from publisher.messages import TRIAL, Definition, Mode, Status
from publisher.service.funds import FundSettings
from publisher.sources.download.settings import FetchSettings
from publisher.tape.settings import TapeSettings


@dataclass(frozen=True, kw_only=True)
class Plan:
    data_dir: Path
    rulebook: Rulebook
    ledger_url: str | None = field(default=None, repr=False)
    """Left out: SQLite in `data_dir`."""
    key_file: str | None = None
    """The private key that signs what is stored."""
    mode: Mode = "live"
    is_trial: bool = False
    tape: TapeSettings = field(default_factory=TapeSettings)
    tape_file: Path | None = None
    listen: str = "127.0.0.1:8080"
    allow_origins: Sequence[str] = ()
    feeds: Sequence[FeedSettings] = ()
    funds: Sequence[FundSettings] = ()
    limits: QuoteLimits = field(default_factory=QuoteLimits)
    fetch: FetchSettings = field(default_factory=FetchSettings)
    capture_dir: Path | None = None

    @property
    def end_of_day_dir(self) -> Path:
        """The configured folder is read by NAV systems, so a rehearsal keeps out of it."""
        configured = self.rulebook.closes.folder if self.mode == "live" else None
        return self.data_dir / (configured or "eod")

    def definitions(self) -> list[Definition]:
        """Each index's definition as it is published. A trial says what it is in the notice."""
        messages = self.rulebook.messages(self.mode)
        if self.is_trial:
            return [replace(each, notice=f"{TRIAL} {each.notice}") for each in messages]
        return messages

    def published_status(self, status: Status) -> Status:
        return replace(status, trial=self.is_trial)

    def session(self, opening: Opening, rejections: Rejections) -> Session:
        return Session(
            opening.estimator,
            opening.marks,
            opening.lines,
            mode=self.mode,
            limits=self.limits,
            priorities={feed.name: feed.priority for feed in self.feeds},
            rejections=rejections,
        )
