import pytest

from publisher.errors import InputError
from publisher.sources.files import read_files
from tests.sources.samples import Stored


@pytest.fixture
def saved(tmp_path):
    """Saves text or bytes under a name that says nothing of its kind."""

    def save(content):
        path = tmp_path / "file.dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def read(saved):
    """Reads a file as `import` does when the ledger has seven long bonds and two notes."""
    return lambda content, date=None: read_files([saved(content)], date, Stored())[0]


@pytest.fixture
def refusal(read):
    def message(content, date=None):
        with pytest.raises(InputError) as error:
            read(content, date)
        assert "file.dat" in str(error.value)
        return str(error.value)

    return message
