import aiohttp
import pytest

from publisher.web.live_values import LiveValues
from publisher.web.metrics import Metrics
from publisher.web.server import serve
from tests.web.samples import FakeView


@pytest.fixture
def view():
    return FakeView()


@pytest.fixture
def live_values(tmp_path):
    live_values = LiveValues(tmp_path)
    yield live_values
    live_values.close()


@pytest.fixture
def metrics(view, live_values):
    return Metrics(view, live_values)


@pytest.fixture
async def url(view, live_values, metrics):
    async with serve("127.0.0.1:0", view, live_values, metrics) as url:
        yield url


@pytest.fixture
async def http(url):
    async with aiohttp.ClientSession(url) as session:
        yield session
