import pytest

from tests.support.publishers import Publishers


@pytest.fixture
async def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    async with Publishers.small().serving() as publishers:
        yield publishers
