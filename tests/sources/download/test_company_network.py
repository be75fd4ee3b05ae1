"""`fetch` through a proxy on loopback, to publishers whose certificate a company has signed."""

import asyncio
import base64
import contextlib
import os
import ssl

import pytest
import trustme

from publisher.settings import load_plan
from tests.sources.download.run import Run
from tests.support.needs import free_port
from tests.support.publishers import Publishers

COMPANY = trustme.CA()


@pytest.fixture(autouse=True)
def plain_environment(monkeypatch):
    for name in list(os.environ):
        if name.upper().endswith(("_PROXY", "_CA_BUNDLE", "SSL_CERT_FILE")):
            monkeypatch.delenv(name)


@pytest.fixture
def ca_file(tmp_path):
    COMPANY.cert_pem.write_to_path(tmp_path / "company.pem")
    return str(tmp_path / "company.pem")


@pytest.fixture
async def server():
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    COMPANY.issue_cert("127.0.0.1").configure_cert(tls)
    async with Publishers.small().serving(tls) as publishers:
        yield publishers


class Proxy:
    """Tunnels to the publishers and nowhere else, for a client that gives `login` if one is set."""

    login = ""
    refusal = 407

    def __init__(self, port):
        self._port, self.tunnels, self.tasks = port, 0, []

    async def serve(self, reader, writer):
        self.tasks.append(asyncio.current_task())
        with contextlib.closing(writer), contextlib.suppress(OSError, asyncio.IncompleteReadError):
            if base64.b64encode(self.login.encode()) not in await reader.readuntil(b"\r\n\r\n"):
                writer.write(f"HTTP/1.1 {self.refusal} No\r\nContent-Length: 0\r\n\r\n".encode())
                return
            self.tunnels += 1
            answers, requests = await asyncio.open_connection("127.0.0.1", self._port)
            writer.write(b"HTTP/1.1 200 OK\r\n\r\n")
            await asyncio.gather(self._copy(reader, requests), self._copy(answers, writer))

    async def _copy(self, reader, writer):
        with contextlib.closing(writer), contextlib.suppress(OSError):
            while data := await reader.read(2**16):
                writer.write(data)


@pytest.fixture
async def proxy(server):
    proxy = Proxy(int(server.url.rpartition(":")[2]))
    async with await asyncio.start_server(proxy.serve, "127.0.0.1", 0) as listener:
        proxy.address = f"127.0.0.1:{listener.sockets[0].getsockname()[1]}"
        yield proxy
        await asyncio.wait_for(asyncio.gather(*proxy.tasks), 30)


async def test_an_untrusted_certificate_is_named_once_with_its_remedy(server):
    run = await Run().of(server)
    assert "the certificate of 127.0.0.1 is not trusted (unable to get local issuer" in run.error
    assert run.error.count("`[fetch] ca_file`") == 1


async def test_ca_file_is_trusted_and_found_beside_the_settings(server, ca_file, tmp_path):
    (tmp_path / "bondtape.toml").write_text('[fetch]\nca_file = "company.pem"\n')
    located = load_plan(tmp_path / "bondtape.toml", tmp_path).fetch.ca_file
    run = await Run().of(server, ca_file=located)
    assert (run.error, len(run.inputs.curves)) == ("", 6)


@pytest.mark.parametrize("variable", ["SSL_CERT_FILE", "REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE"])
async def test_the_usual_variables_name_an_authority(server, ca_file, monkeypatch, variable):
    monkeypatch.setenv(variable, ca_file)
    assert (await Run().of(server)).error == ""
    monkeypatch.setenv(variable, f"{ca_file}.gone")
    assert f"{variable}: cannot read PEM certificates" in (await Run().of(server)).error


async def test_a_ca_file_that_holds_no_certificate_is_named(server):
    error = (await Run().of(server, ca_file=__file__)).error
    assert error.startswith("[fetch] ca_file: cannot read PEM certificates")


@pytest.mark.parametrize("scheme", ["", "http://"])
async def test_a_proxy_is_used_with_or_without_its_scheme(
    server, proxy, ca_file, monkeypatch, scheme
):
    monkeypatch.setenv("HTTPS_PROXY", scheme + proxy.address)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    assert ((await Run().of(server, ca_file=ca_file)).error, proxy.tunnels) == ("", 0)
    monkeypatch.delenv("NO_PROXY")
    run = await Run().of(server, ca_file=ca_file)
    assert (run.error, len(run.inputs.curves), proxy.tunnels > 0) == ("", 6, True)
    assert "is not trusted" in (await Run().of(server)).error


async def test_a_proxy_that_wants_a_login_says_how_to_give_one(server, proxy, ca_file, monkeypatch):
    proxy.login = "desk:p@ss"
    monkeypatch.setenv("HTTPS_PROXY", f"desk:mistyped@{proxy.address}")
    error = (await Run().of(server, ca_file=ca_file)).error
    assert f"the proxy http://{proxy.address} answered HTTP 407" in error
    assert (error.count("The proxy wants a login"), "mistyped" in error) == (1, False)
    monkeypatch.setenv("HTTPS_PROXY", f"desk:p%40ss@{proxy.address}")
    assert (await Run().of(server, ca_file=ca_file)).error == ""


async def test_a_proxys_404_does_not_retire_a_table(server, proxy, ca_file, monkeypatch):
    proxy.login, proxy.refusal = "nobody:knows", 404
    monkeypatch.setenv("HTTPS_PROXY", proxy.address)
    run = await Run().of(server, ca_file=ca_file)
    assert "could not fetch 8 of 8" in run.error
    assert "administrator to allow 127.0.0.1" in run.error


async def test_a_proxy_that_is_down_or_miswritten_is_named(server, monkeypatch):
    monkeypatch.setenv("HTTPS_PROXY", f"127.0.0.1:{free_port()}")
    assert "Check the address in HTTPS_PROXY" in (await Run().of(server)).error
    for value in (f"socks5://127.0.0.1:{free_port()}", "127.0.0.1:port"):
        monkeypatch.setenv("HTTPS_PROXY", value)
        assert "HTTPS_PROXY does not name an HTTP proxy" in (await Run().of(server)).error
