"""A market data venue on a real QuickFIX acceptor, which validates all that it receives."""

import fcntl
import hashlib
import os
import subprocess
import threading
from datetime import UTC, datetime
from pathlib import Path

from tests.support.brokers import wait_for
from tests.support.needs import ROOT, free_port, missing, program
from tests.support.venues import Venue

SOURCE = Path(__file__).with_name("quickfix_acceptor.cpp")

# The part of FIX 4.4 that market data needs: name, tag, type and any allowed values.
# Set BONDTAPE_TEST_FIX44 to the path of a full FIX44.xml to validate against that instead.
FIELDS = """
    BeginSeqNo 7 SEQNUM; BeginString 8 STRING; BodyLength 9 LENGTH; CheckSum 10 STRING;
    EndSeqNo 16 SEQNUM; SecurityIDSource 22 STRING 1 4 8; MsgSeqNum 34 SEQNUM; MsgType 35 STRING;
    NewSeqNo 36 SEQNUM; PossDupFlag 43 BOOLEAN; RefSeqNum 45 SEQNUM; SecurityID 48 STRING;
    SenderCompID 49 STRING; SenderSubID 50 STRING; SendingTime 52 UTCTIMESTAMP; Symbol 55 STRING;
    TargetCompID 56 STRING; TargetSubID 57 STRING; Text 58 STRING; EncryptMethod 98 INT 0;
    HeartBtInt 108 INT; TestReqID 112 STRING; OrigSendingTime 122 UTCTIMESTAMP;
    GapFillFlag 123 BOOLEAN; ResetSeqNumFlag 141 BOOLEAN; NoRelatedSym 146 NUMINGROUP;
    MDReqID 262 STRING; SubscriptionRequestType 263 CHAR 0 1 2; MarketDepth 264 INT;
    MDUpdateType 265 INT 0 1; NoMDEntryTypes 267 NUMINGROUP; NoMDEntries 268 NUMINGROUP;
    MDEntryType 269 CHAR 0 1 2; MDEntryPx 270 PRICE; MDEntryDate 272 UTCDATEONLY;
    MDEntryTime 273 UTCTIMEONLY; MDEntryID 278 STRING; MDUpdateAction 279 CHAR 0 1 2;
    MDReqRejReason 281 CHAR; Username 553 STRING; Password 554 STRING"""
# `!` marks what is required, and brackets hold a repeating group.
HEADER = """BeginString! BodyLength! MsgType! SenderCompID! TargetCompID! MsgSeqNum! SenderSubID
    TargetSubID PossDupFlag SendingTime! OrigSendingTime"""
INSTRUMENT = "Symbol SecurityID SecurityIDSource"
MESSAGES = {
    "0": "TestReqID",
    "1": "TestReqID!",
    "2": "BeginSeqNo! EndSeqNo!",
    "3": "RefSeqNum! Text",
    "4": "GapFillFlag NewSeqNo!",
    "5": "Text",
    "A": "EncryptMethod! HeartBtInt! ResetSeqNumFlag Username Password",
    "V": f"""MDReqID! SubscriptionRequestType! MarketDepth! MDUpdateType
        NoMDEntryTypes![ MDEntryType! ] NoRelatedSym![ {INSTRUMENT} ]""",
    "W": f"MDReqID {INSTRUMENT} NoMDEntries![ MDEntryType! MDEntryPx MDEntryDate MDEntryTime ]",
    "X": f"""MDReqID NoMDEntries![ MDUpdateAction! MDEntryType MDEntryID {INSTRUMENT} MDEntryPx
        MDEntryDate MDEntryTime ]""",
    "Y": "MDReqID! MDReqRejReason Text",
}


def data_dictionary():
    def member(word):
        named = f'name="{word.strip("![")}" required="{"Y" if "!" in word else "N"}"'
        return (
            "</group>"
            if word == "]"
            else f"<group {named}>"
            if "[" in word
            else f"<field {named}/>"
        )

    def members(words):
        return "".join(map(member, words.split()))

    def field(name, tag, kind, *allowed):
        values = "".join(f'<value enum="{value}" description="V{value}"/>' for value in allowed)
        return f'<field number="{tag}" name="{name}" type="{kind}">{values}</field>'

    messages = "".join(
        f'<message name="M{kind}" msgtype="{kind}" msgcat="{"app" if kind > "A" else "admin"}">'
        f"{members(words)}</message>"
        for kind, words in MESSAGES.items()
    )
    fields = "".join(field(*text.split()) for text in FIELDS.split(";"))
    return (
        f'<fix type="FIX" major="4" minor="4"><header>{members(HEADER)}</header>'
        f"<trailer>{members('CheckSum!')}</trailer><messages>{messages}</messages>"
        f"<components/><fields>{fields}</fields></fix>"
    )


def acceptor_program():
    """Compiled once for each version of its source, by whichever test process comes first."""
    if not Path("/usr/include/quickfix").is_dir():
        missing("libquickfix-dev is not installed")
    folder = ROOT / ".pytest_cache" / "quickfix"
    folder.mkdir(parents=True, exist_ok=True)
    built = folder / hashlib.sha256(SOURCE.read_bytes()).hexdigest()[:16]
    with (folder / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not built.exists():
            flags = ["-std=c++14", "-w", "-lquickfix", "-pthread"]
            subprocess.run([program("g++"), SOURCE, "-o", folder / "new", *flags], check=True)
            (folder / "new").rename(built)
    return built


class FixVenue(Venue):
    """Sends a security's first row as a snapshot and later ones as increments.

    `received` and `sent` (session messages only) hold dicts by tag; `requests` the live
    subscriptions by Symbol. Rows for securities that were not requested are not sent.
    """

    password = "fix-venue-password"

    def start(self):
        self.port = free_port()
        self.received, self.sent, self.requests, self._snapshots = [], [], {}, set()
        dictionary = self.folder / "fix44.xml"
        dictionary.write_text(data_dictionary())
        settings = self.folder / "acceptor.cfg"
        settings.write_text(
            "[SESSION]\nConnectionType=acceptor\nBeginString=FIX.4.4\nSenderCompID=VENUE\n"
            f"TargetCompID=DESK\nSocketAcceptPort={self.port}\nSocketNodelay=Y\n"
            "StartTime=00:00:00\nEndTime=00:00:00\nUseDataDictionary=Y\n"
            f"DataDictionary={os.environ.get('BONDTAPE_TEST_FIX44', dictionary)}\n"
        )
        self._process = subprocess.Popen(
            [acceptor_program(), settings, self.password],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        assert self._process.stdout.readline().startswith("ready")
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._watcher.start()
        return self

    def stop(self):
        self._process.kill()
        self._watcher.join()
        self._process.communicate()

    def _watch(self):
        for line in self._process.stdout:
            event, _, text = line.strip().partition(" ")
            pairs = (field.split("=", 1) for field in text.split("\x01") if "=" in field)
            message = {int(tag): value for tag, value in pairs}
            if event == "logout":
                self.requests = {}
            elif event == "sent":
                self.sent.append(message)
            elif event == "received":
                if message.get(263) == "1":
                    self.requests[message[55]] = message[262]
                elif message.get(263) == "2":
                    self.requests.pop(message[55], None)
                self.received.append(message)

    def table(self):
        return {
            "type": "fix",
            "url": f"tcp://127.0.0.1:{self.port}",
            "sender_comp_id": "DESK",
            "target_comp_id": "VENUE",
            "password": self.password,
            "trades": True,
        }

    def subscribed(self):
        return bool(self.requests)

    def publish(self, rows):
        wait_for(self.subscribed, "the feed to subscribe")
        count = 0
        while count < len(self.requests):  # until a round trip brings no more requests
            count = len(self.requests)
            self.test_request()
        self.send(rows)

    def test_request(self):
        """Returns once the feed has answered, and so has read all that was sent before."""
        name = f"ping-{len(self.received)}"
        self.send_raw(f"35=1|112={name}")
        wait_for(lambda: any(m.get(112) == name for m in self.received[::-1]), "a heartbeat")

    def send(self, rows):
        for row in rows:
            if request := self.requests.get(row["cusip"]):
                self.send_raw(self._market_data(row, request))

    def _market_data(self, row, request):
        name = row["cusip"]
        instrument = f"55=[N/A]|48={name}|22=1" if name.startswith("912") else f"55={name}"
        when = ""
        if "time" in row:
            when = f"{datetime.fromisoformat(row['time']).astimezone(UTC):|272=%Y%m%d|273=%T.%f}"[
                :-3
            ]
        prices = [(kind, row.get(key)) for kind, key in enumerate(("bid", "ask", "price"))]
        if request not in self._snapshots:
            self._snapshots.add(request)
            head = f"35=W|262={request}|{instrument}"
            entries = [f"269={kind}|270={price}{when}" for kind, price in prices if price]
        else:
            head = "35=X"
            entries = [
                f"279=0|269={kind}|{instrument}|270={price}{when}"
                if price
                else f"279=2|269={kind}|{instrument}{when}"
                for kind, price in (prices[2:] if "price" in row else prices[:2])
            ]
        return "|".join([head, f"268={len(entries)}", *entries])

    def send_raw(self, fields, lost=False):
        """Fields joined by `|`, from 35 on. A `lost` message is numbered and stored, not sent."""
        self.command(
            "lose" if lost else "send", f"8=FIX.4.4|9=0|{fields}|10=000|".replace("|", "\x01")
        )

    def command(self, name, argument):
        """`skip` N outgoing sequence numbers, or `forget` the last N messages received."""
        self._process.stdin.write(f"{name} {argument}\n")
        self._process.stdin.flush()

    def of_type(self, kind):
        return [message for message in list(self.received) if message[35] == kind]

    @property
    def rejects(self):
        return [message for message in list(self.sent) if message[35] == "3"]
