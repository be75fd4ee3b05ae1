import pytest

from publisher.ledger.store import open_ledger
from tests.tape.conftest import broker, embedded, mosquitto
from tests.tape.test_access import certs

__all__ = ["broker", "certs", "embedded", "mosquitto"]


@pytest.fixture
def ledger(tmp_path):
    with open_ledger(tmp_path / "ledger") as ledger:
        yield ledger
