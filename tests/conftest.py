import gc
import os
import shutil
from collections import Counter

import pytest
from hypothesis import settings

from tests.support.postgres import postgres, postgres_url  # noqa: F401

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command itself does

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Files with few tests are the slow, end-to-end ones: they go first, so none runs alone."""
    counts = Counter(item.path for item in items)
    items.sort(key=lambda item: counts[item.path])


def pytest_collection_finish():
    gc.freeze()  # or the collector would search every test and module, again and again


@pytest.fixture(scope="session")
def empty_ledger(tmp_path_factory):
    """A data folder to copy, which is much quicker than migrating a new one."""
    from publisher.ledger.store import open_ledger

    folder = tmp_path_factory.mktemp("empty-ledger")
    open_ledger(folder).close()
    return folder


@pytest.fixture
def books(tmp_path, empty_ledger):
    """Makes `Books`, each with a ledger of its own."""
    from tests.support.books import Books

    made = []

    def make(*only, **options):
        folder = shutil.copytree(empty_ledger, tmp_path / f"books-{len(made)}")
        made.append(Books(folder, *only, **options))
        return made[-1]

    yield make
    for each in made:
        each.ledger.close()


@pytest.fixture
def bondtape(tmp_path):
    from tests.support.cli import Bondtape

    return Bondtape(tmp_path)
