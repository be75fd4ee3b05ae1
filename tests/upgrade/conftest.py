"""What each release stored and promised, as `make_fixture` kept it."""

import json
import lzma
import tarfile

import psycopg
import pytest

from tests.support.needs import ROOT

RELEASES = sorted((ROOT / "tests" / "fixtures").glob("[0-9]*"))


@pytest.fixture(scope="module", params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def interface(release):
    return json.loads(lzma.decompress((release / "interface.json.xz").read_bytes()))


@pytest.fixture
def database():
    """Which of the release's ledgers `left` unpacks. A test may be parametrised on it."""
    return "sqlite"


@pytest.fixture
def left(release, database, tmp_path, request):
    """Unpacks the stopped service's data folder. Gives what it last said, and its `location`."""
    with tarfile.open(release / f"{database}.tar.xz") as tar:
        tar.extractall(tmp_path, filter="data")
    location = tmp_path / "data"
    if database == "postgresql":
        location = request.getfixturevalue("postgres_url")
        with psycopg.connect(location) as session:
            session.execute((tmp_path / "ledger.sql").read_text())
    return json.loads((tmp_path / "said.json").read_text()) | {"location": location}
