"""Signed closes from a real service, as the manual's JavaScript checks them."""

import json
import re
import subprocess

from publisher.ledger.store import open_ledger
from publisher.signing import Signer, write_new_key
from tests.service.stage import CLOSE, closing_quotes, price_file
from tests.service.test_notices import DAY, close_the_day, journal, notices
from tests.support.brokers import wait_for
from tests.support.cli import Bondtape
from tests.support.needs import ROOT, program

SIGNING = '[signing]\nkey_file = "bondtape.key"\n'


def test_the_manuals_javascript_verifies_the_tape_and_finds_each_fault(stage):
    private, script = stage.folder / "bondtape.key", stage.folder / "verify.mjs"
    public, _ = write_new_key(private)
    script.write_text(
        re.search(r"(?s)```js\n(.*?)```", (ROOT / "docs/signatures.md").read_text())[1]
    )

    def check(messages):
        lines = "".join(json.dumps(message) + "\n" for message in messages)
        command = [program("node"), script, public]
        return subprocess.run(command, input=lines, capture_output=True, text=True, check=False)

    close_the_day(stage, settings=SIGNING)
    fix = price_file(stage.folder / "fix.csv", DAY, closing_quotes(shift=1 / 32))
    stage.bondtape("restate", fix, "--reason", "“Un trente-deuxième” trop bas")
    notices(stage, "day-complete", 2)
    kinds = {"close", "nav", "restatement", "notice"}
    heard = [m.payload for m in stage.heard() if m.payload and m.payload["type"] in kinds]
    heard = [message for message in heard if message.get("date", DAY) == DAY]
    assert {message["type"] for message in heard} == kinds
    manifest = json.loads((stage.bondtape.data_dir / "eod" / DAY / "manifest.json").read_text())
    done = check([*heard, manifest])
    assert done.returncode == 0, done.stderr
    assert f"verified close AXTWEN {DAY} {CLOSE}" in done.stdout

    first, final, corrected = closes = stage.closes(DAY, 3)
    assert "not signed by us" in check([first, final | {"level": CLOSE + 0.0001}]).stderr
    assert "a revision is missing" in check([first, corrected]).stderr
    assert stage.service.get(f"/api/v1/closes?from={DAY}&revisions=all") == closes
    assert stage.bondtape.json("closes", "--from", DAY, "--revisions") == closes
    assert check(stage.bondtape.json("closes", "FUND", "--revisions")).stdout.count("nav") == 3

    said = json.dumps([journal(stage, *kinds), stage.health(), stage.service.output()]).encode()
    stage.service.stop()
    stored = b"".join(f.read_bytes() for f in stage.bondtape.data_dir.rglob("*") if f.is_file())
    assert private.read_bytes().split(b"\n")[1] not in said + stored
    assert "before signing began" in stage.bondtape("verify", "--public-key", public).stderr


def test_a_publisher_without_the_key_does_not_lead(bare_stage, postgres_url):
    stage = bare_stage
    stage.ledger_url = postgres_url
    write_new_key(stage.folder / "bondtape.key")
    stage.configure()
    keyless = Bondtape(stage.folder / "keyless", stage.bondtape.config.read_text())
    stage.configure(SIGNING)

    # The standby is there first, so it has seen nothing signed when it starts.
    with open_ledger(postgres_url, signer=Signer(stage.folder / "bondtape.key")) as leader:
        lease = leader.lease(600)
        assert lease.hold()
        standby = stage.start(f"{DAY} 12:00", bondtape=keyless)
        leader.signatures.begin()
    assert standby.process.wait(60) != 0
    assert "Set `[signing] key_file`" in standby.output()
    assert stage.tape.payloads("status") == []
    assert "Set `[signing] key_file`" in keyless("run", ok=False).stderr
    stage.start()
    wait_for(lambda: stage.health()["leader"], "the publisher with the key to lead")
