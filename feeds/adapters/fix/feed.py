"""The `fix` adapter: its settings, and one connection from logon to logout."""

import asyncio
from typing import Annotated

import msgspec

from feeds.adapters.fix.market_data import IdSource, MarketData
from feeds.adapters.fix.session import Session
from feeds.adapters.fix.wire import Field, Message, MsgType, Reader, Tag, readable
from feeds.errors import FeedError
from feeds.link import BATCH_BYTES, POLL_S, Link
from feeds.network import NetworkFeed
from feeds.secret import Secret
from feeds.tasks import together

_CompId = Annotated[str, msgspec.Meta(pattern=r"^[ -~]+\Z")]
_UNSENT_LIMIT_BYTES = 1 << 23
_REFUSALS = (MsgType.MARKET_DATA_REJECT, MsgType.REJECT, MsgType.BUSINESS_REJECT)


class FixFeed(NetworkFeed, frozen=True, kw_only=True):
    sender_comp_id: _CompId
    target_comp_id: _CompId
    sender_sub_id: _CompId | None = None
    target_sub_id: _CompId | None = None
    username: Secret | None = None
    password: Secret | None = None
    heartbeat_s: Annotated[int, msgspec.Meta(ge=1, le=3600)] = 30
    id_source: IdSource = "cusip"
    incremental: bool = True
    trades: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.id_source == "symbol" and not self.symbols:
            raise ValueError("id_source: there is nothing to ask for; add [feeds.symbols]")

    async def run(self, link: Link) -> None:
        credentials = self._credentials(link)
        async with self.connect(link) as (reader, writer):
            session = Session(self._header(), self.heartbeat_s, writer.write)
            market = MarketData(
                link, self.id_source, incremental=self.incremental, trades=self.trades
            )
            session.log_on(credentials)
            try:
                await together(
                    _read(reader, writer, session, market, link),
                    _keep_alive(session),
                    _keep_subscribed(session, market, link),
                )
            finally:
                if not (reader.at_eof() or writer.is_closing()):
                    session.log_out()
            if not session.logged_on:
                raise FeedError(
                    "the venue hung up instead of logging on; check sender_comp_id,"
                    " target_comp_id, the credentials and the session's hours"
                )

    def _header(self) -> dict[Tag, str]:
        header = {
            Tag.SENDER_COMP_ID: self.sender_comp_id,
            Tag.TARGET_COMP_ID: self.target_comp_id,
            Tag.SENDER_SUB_ID: self.sender_sub_id,
            Tag.TARGET_SUB_ID: self.target_sub_id,
        }
        return {tag: value for tag, value in header.items() if value}

    def _credentials(self, link: Link) -> list[Field]:
        given = {Tag.USERNAME: self.username, Tag.PASSWORD: self.password}
        values = {tag: link.reveal(secret) for tag, secret in given.items() if secret}
        link.redact.hide(values.get(Tag.PASSWORD, ""))
        if not all(value and value.isprintable() for value in values.values()):
            raise FeedError("username and password cannot be empty or hold control characters")
        return list(values.items())


async def _read(
    stream: asyncio.StreamReader,
    writer: asyncio.StreamWriter,
    session: Session,
    market: MarketData,
    link: Link,
) -> None:
    reader = Reader(link)
    while data := await stream.read(BATCH_BYTES):
        reader.append(data)
        while (message := await reader.next_message()) is not None:
            try:
                if session.receive(message):
                    await _on_message(message, market, link)
            except ValueError as error:
                link.malformed(error, readable(message.fields[2:40]))
        if writer.transport.get_write_buffer_size() > _UNSENT_LIMIT_BYTES:
            raise FeedError("the venue has stopped reading")
        await link.pause()


async def _on_message(message: Message, market: MarketData, link: Link) -> None:
    if message.type in (MsgType.SNAPSHOT, MsgType.INCREMENT):
        await market.receive(message)
    elif message.type == MsgType.LOGON:
        link.connected()
    elif message.type in _REFUSALS:
        tags = (Tag.MD_REQ_ID, Tag.MD_REQ_REJ_REASON, Tag.REF_TAG_ID, Tag.TEXT)
        why = " ".join(f"{tag}={message[tag]}" for tag in tags if message[tag])
        link.warn("refusal", f"the venue refused a request: 35={message.type} {why}")


async def _keep_alive(session: Session) -> None:
    while True:
        await asyncio.sleep(POLL_S)
        session.advance(POLL_S)


async def _keep_subscribed(session: Session, market: MarketData, link: Link) -> None:
    """Follow the day's securities. After a loss, ask anew: only a snapshot can repair a book."""
    while True:
        if session.in_sequence:
            requests = market.requests_for([]) if session.messages_lost else []
            session.messages_lost = False
            for request in requests + market.requests_for(link.context.cusips()):
                session.send(MsgType.MARKET_DATA_REQUEST, *request)
                await link.pause()
        await asyncio.sleep(POLL_S)
