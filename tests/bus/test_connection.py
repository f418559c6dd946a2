import asyncio
import contextlib

import pytest

from cobatt.bus.client import Bus
from cobatt.errors import InputError
from tests.support.valkey import Valkey


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("http://:secret@127.0.0.1", "must start with"),
        ("redis+sentinel://:secret@127.0.0.1:26379", "master's name"),
        ("redis+cluster://:secret@127.0.0.1:7000,", "host is missing"),
        ("redis+cluster://:secret@127.0.0.1:7000?tls=1", "unknown option 'tls'"),
        ("redis://:secret@127.0.0.1:port", "not valid"),
    ],
)
def test_a_bad_url_is_refused_without_showing_its_password(url, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        Bus(url)
    assert "secret" not in str(refusal.value)


async def test_a_password_is_taken_from_the_url_and_a_wrong_one_is_named(tmp_path):
    with Valkey(tmp_path, "--requirepass", "p@ss") as server:
        right, wrong = (Bus(f"redis://:{word}@127.0.0.1:{server.port}") for word in ("p%40ss", "no"))
        async with contextlib.AsyncExitStack() as stack:
            stack.push_async_callback(right.close)
            stack.push_async_callback(wrong.close)
            await right.open()
            assert await right.setups.ids() == []
            with pytest.raises(InputError, match="password"):
                await wrong.open()


async def test_a_call_never_swallows_a_cancellation(bus):
    async def ping():
        while True:
            await bus.connection.call("PING")

    for turns in range(60):
        task = asyncio.create_task(ping())
        for _ in range(turns):
            await asyncio.sleep(0)
        task.cancel()
        assert (await asyncio.wait([task], timeout=10))[0]
