"""Connections that end badly, under the event loop that the service uses."""

import asyncio
import socket
import struct

import pytest
import uvloop

from publisher.tape.brokers import resolve
from publisher.tape.connection import BrokerError, connect
from publisher.tape.settings import TapeSettings
from publisher.tape.topics import tick_envelopes
from tests.tape.samples import tick

CONNACK = b"\x20\x02\x00\x00"
SUBACK = b"\x90\x03\x00\x01\x00"
PUBLISH = b"\x30\x05\x00\x01x{}"


@pytest.fixture
def server():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(60)
        yield listener


def link_to(server):
    [broker] = resolve(TapeSettings(broker=f"mqtt://127.0.0.1:{server.getsockname()[1]}"))
    return connect(broker, "tape", ["#"], lambda *_: None)


def answer(server, *replies):
    peer, _ = server.accept()
    peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    for reply in replies:
        peer.recv(1024)
        peer.sendall(reply)
    return peer


def reset(peer):
    peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    peer.close()


def test_a_reset_behind_unread_messages_is_noticed_and_a_tick_after_it_does_no_harm(server):
    async def scenario():
        peer = asyncio.create_task(asyncio.to_thread(answer, server, CONNACK, SUBACK))
        async with link_to(server) as link:
            (await peer).sendall(PUBLISH * 50)
            reset(peer.result())
            await asyncio.wait([link.ended], timeout=5)  # Sooner than the keep-alive would notice.
            assert link.ended.done()
            link.send(tick_envelopes([tick()]))

    uvloop.run(scenario())


@pytest.mark.parametrize("replies", [[], [b"HTTP/1.1 400 Bad Request\r\n\r\n"], [b"\x20\x00"]])
def test_a_server_that_is_no_broker_is_a_link_error(server, replies, caplog):
    async def scenario():
        peer = asyncio.create_task(asyncio.to_thread(lambda: reset(answer(server, *replies))))
        with pytest.raises(BrokerError, match=r"hung up|reset"):
            async with link_to(server):
                pass
        await peer

    uvloop.run(scenario())
    assert caplog.text == ""


def test_the_loop_rests_once_a_burst_is_written(server):
    async def scenario():
        peer = asyncio.create_task(asyncio.to_thread(answer, server, CONNACK, SUBACK))
        async with link_to(server) as link:
            with await peer:
                link.send(tick_envelopes([tick()]))
                await asyncio.sleep(0.01)
                is_watched = asyncio.get_running_loop().remove_writer(link._client.socket())
                assert not is_watched  # A socket with room is always ready: the loop would spin.

    uvloop.run(scenario())
