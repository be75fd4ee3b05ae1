import asyncio
import io

import pytest
from rich.console import Console

from publisher.cli.screen import Screen
from publisher.cli.watch import show
from publisher.messages import Inav
from tests.web.samples import MARKUP, YESTERDAY, close, definition, status, tick


def screen_of(*messages, **options):
    screen = Screen(**options)
    for message in messages:
        screen.take(message)
    return screen


def drawn(screen, width=160, height=50):
    console = Console(file=io.StringIO(), width=width, height=height)
    console.print(screen)
    return [" ".join(line.split()) for line in console.file.getvalue().splitlines()]


async def stream(*messages):
    for message in messages:
        yield message
        await asyncio.sleep(0)


def test_board_groups_by_family_at_each_index_s_decimals_in_new_york_time():
    screen = screen_of(
        status(),
        definition(),
        definition("YIELD", "Thirty", "Yields", decimals=2),
        tick(seq=481),
        tick("YIELD", 481, 36.32, change=-0.05, change_pct=-0.1375, status="stale"),
        tick("FUND", 481, kind=Inav),
        close(date=YESTERDAY, level=1000, revision=2),
        close(date=YESTERDAY, level=999, status="preliminary"),
    )
    assert drawn(screen) == [
        "bondtape Market open Tue 2023-04-11 10:00:00 New York",
        "Symbol Name Level ± bp Change % Yield Dur Status Close",
        "House",
        "LONG Long bonds 1001.5000 +1.5000 +0.150% 3.700 17.50 normal 1000.0000 04-10 final",
        "Yields",
        "YIELD Thirty 36.32 -0.05 -0.138% 3.700 17.50 stale",
        "Funds",
        "FUND 1001.5000 +1.5000 +0.150% 3.700 17.50 normal",
    ]


@pytest.mark.parametrize("width", range(50, 170, 3))
def test_narrow_terminal_drops_columns_and_never_cuts_a_number(width):
    named = definition("ICE-TIPS-0-5", "A long name " * 9, "RBC TRUST stripped")
    latest = tick(named.symbol, level=1011.218, status="indicative")
    screen = screen_of(named, definition(), latest, close(named.symbol, status="preliminary"))
    (row,) = [line for line in drawn(screen, width) if line.startswith("ICE-TIPS-0-5")]
    assert all(figure in row for figure in ("1011.2180", "+1.122%", "indicative"))
    assert "…" not in row.partition("1011.2180")[2]


def test_short_terminal_says_how_many_indices_it_leaves_out():
    lines = drawn(screen_of(*(tick(f"I{number}") for number in range(35))), height=24)
    assert len(lines) == 24
    assert lines[-1].startswith("14 more")


@pytest.mark.parametrize(
    ("messages", "words"),
    [
        ([], "Waiting"),
        ([status(), None], "DISCONNECTED"),
        ([status(status="offline")], "OFFLINE"),
        ([None, status(market="closed")], "Market closed"),
        ([status(mode="demo")], "SIMULATED"),
        ([status(mode="replay")], "REPLAY"),
    ],
)
def test_state_of_the_tape_heads_the_live_values(messages, words):
    assert words in " ".join(drawn(screen_of(*messages))[:2])


def test_heartbeats_without_ticks_show_as_a_stall():
    now = [0]
    screen = screen_of(status(), tick(), clock=lambda: now[0])
    now[0] = 45
    assert screen.state == "open"
    now[0] = 46
    screen.take(status())
    assert screen.state == "stalled"
    screen.take(tick(seq=2))
    assert screen.state == "open"


def test_retained_tick_of_an_index_that_stopped_is_marked():
    lines = drawn(screen_of(status(), tick("OLD", 1), tick("LONG", 100)))
    assert [line.split()[-1] for line in lines[2:]] == ["halted", "normal"]


def test_what_a_demo_left_on_the_broker_is_not_shown_as_live():
    screen = screen_of(definition(), tick(mode="demo"), close(mode="demo"), status())
    assert drawn(screen)[2:] == ["LONG Long bonds no tick"]


def test_named_symbol_that_is_not_on_the_tape_is_shown_as_such():
    assert drawn(screen_of(tick(), symbols=["TYPO"]))[2:] == ["TYPO no tick"]


async def test_users_text_stays_text_in_a_terminal():
    console = Console(file=io.StringIO(), width=200, force_terminal=True, _environ={})
    await show(stream(definition(name=MARKUP), tick()), Screen(), console)
    assert r"[red]\x1b[2J" in console.file.getvalue()
    assert "\x1b[2J" not in console.file.getvalue()


async def test_pipe_gets_a_plain_line_for_each_piece_of_news():
    console = Console(file=io.StringIO(), force_terminal=False)
    corrected = close(revision=3, status="corrected", reason="bad\nprice")
    await show(stream(status(), definition(), tick(), status(), corrected, None), Screen(), console)
    assert console.file.getvalue().splitlines() == [
        "2023-04-11 10:00:00 live status online, market open",
        "2023-04-11 08:00:00 live tick LONG 1001.5000 +1.5000 +0.150% normal",
        r"2023-04-11 16:00:00 live close LONG 998.2500 -1.7500 -0.175% corrected "
        r"revision 3 bad\nprice",
        "disconnected from the broker; trying again",
    ]
