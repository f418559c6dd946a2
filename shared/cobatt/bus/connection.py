"""One connection to a single server, a Sentinel group or a Cluster, chosen by URL.

    redis://[user:password@]host[:port][/db]
    unix:///path/to/socket
    redis+sentinel://[user:password@]host:port[,host:port...]/name[?sentinel_password=...]
    redis+cluster://[user:password@]host:port[,host:port...]

`rediss` in place of `redis` turns TLS on, with `ssl_ca_certs`, `ssl_certfile` and `ssl_keyfile` in the query.
"""

import asyncio
import copy
import hashlib
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit

from redis.asyncio import Redis, Sentinel
from redis.asyncio.cluster import ClusterNode, RedisCluster
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import AuthenticationError, NoScriptError, RedisClusterException, RedisError

from cobatt.bus.line import COMMANDS, Line
from cobatt.errors import InputError

BLOCK_MS = 1000
"""A blocking read must end well inside the socket's timeout."""

_TIMEOUT_S = 3.5
_TLS_OPTIONS = ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile")
_SCHEMES = ("redis", "redis+sentinel", "redis+cluster", "rediss", "rediss+sentinel", "rediss+cluster", "unix")

Argument = str | bytes | int | float
Entry = tuple[bytes, dict[bytes, bytes]]


class BusUnavailable(Exception):
    """The server did not answer, or refused. A write may or may not have been made."""


class BusLoginRefused(BusUnavailable):
    pass


class Script:
    """Lua that the server runs atomically."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.sha = hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest()


class Connection:
    def __init__(self, url: str) -> None:
        self._sentinel: Sentinel | None = None
        self._line: Line | None = None
        try:
            self._client = self._make_client(url)
        except ValueError as error:
            # The URL is left out of the message, since it may hold a password.
            raise InputError(f"the Redis URL is not valid: {error}") from None

    async def call(self, *command: Argument, key: str | None = None) -> Any:
        """Give one `key` of a command whose keys a Cluster's client would have to ask some other node for."""
        task = asyncio.current_task()
        cancellations = task.cancelling() if task else 0
        try:
            if self._line and command[0] in COMMANDS:
                return await self._line.ask(command)
            if key and isinstance(cluster := self._client, RedisCluster):
                await cluster.initialize()
                return await cluster.execute_command(*command, target_nodes=cluster.get_node_from_key(key))
            return await self._client.execute_command(*command)
        except NoScriptError:
            raise
        except (RedisError, RedisClusterException, OSError) as error:
            raise _unavailable(error) from error
        finally:
            # redis-py sends through `asyncio.wait_for`, which before Python 3.12 can swallow a cancellation.
            if task and task.cancelling() > cancellations:
                raise asyncio.CancelledError

    async def run(self, script: Script, keys: Sequence[str], *arguments: Argument) -> Any:
        try:
            return await self.call("EVALSHA", script.sha, len(keys), *keys, *arguments)
        except NoScriptError:
            return await self.call("EVAL", script.source, len(keys), *keys, *arguments)

    async def read_streams(
        self, cursors: dict[str, bytes], block_ms: int = BLOCK_MS
    ) -> dict[str, list[Entry]]:
        """Wait for entries past each cursor, and move the cursors on."""
        found = await self.call(*_xread(cursors, block_ms), key=next(iter(cursors)))
        streams = {key.decode(): entries for key, entries in found or ()}
        cursors.update((key, entries[-1][0]) for key, entries in streams.items())
        return streams

    def read_next(self, cursors: dict[str, bytes], block_ms: int) -> None:
        """Say that just this `read_streams` follows the next script, so that both can be sent at once."""
        if self._line and cursors:
            self._line.next_command = _xread(cursors, block_ms)

    async def last_entry(self, key: str) -> Entry | None:
        entries: list[Entry] = await self.call("XREVRANGE", key, "+", "-", "COUNT", 1)
        return entries[0] if entries else None

    async def end_of(self, key: str) -> bytes:
        """A cursor that skips whatever the stream holds now."""
        last = await self.last_entry(key)
        return last[0] if last else b"0"

    async def keys(self, pattern: str) -> list[str]:
        try:
            return sorted({key.decode() async for key in self._client.scan_iter(pattern, count=1000)})
        except (RedisError, RedisClusterException, OSError) as error:
            raise _unavailable(error) from error

    async def settings(self, *names: str) -> dict[str, str]:
        """Server settings; on a Cluster, one node's."""
        found: dict[str, str] = await self.call("CONFIG GET", *names)
        return found

    @asynccontextmanager
    async def dedicated(self) -> AsyncIterator["Connection"]:
        """For one task at a time. On a single server, its scripts and commonest reads get their own socket.

        They then skip the client's pool, retries and timers, which cost about as much as a site's tick.
        """
        if self._sentinel or not isinstance(self._client, Redis):
            yield self
            return
        own = copy.copy(self)
        line = own._line = Line(self._client.connection_pool, _TIMEOUT_S)
        try:
            yield own
        finally:
            await line.close()

    async def close(self) -> None:
        await self._client.aclose()
        if self._sentinel:
            await self._sentinel.aclose()

    def _make_client(self, url: str) -> Redis | RedisCluster:
        parts = urlsplit(url)
        if parts.scheme not in _SCHEMES:
            raise ValueError(f"it must start with one of {', '.join(f'{s}://' for s in _SCHEMES)}")
        options: dict[str, Any] = {
            "protocol": 2,
            "socket_timeout": _TIMEOUT_S,
            "socket_connect_timeout": 2.0,
            # Each site blocks on a connection of its own.
            "max_connections": 10_000,
            # A retry could make a write twice. Callers know which of theirs are safe to repeat.
            "retry": Retry(NoBackoff(), 0),
        }
        base, _, topology = parts.scheme.partition("+")
        if not topology:
            client: Redis = Redis.from_url(url, **options)
            return client
        query = dict(parse_qsl(parts.query))
        if unknown := query.keys() - {*_TLS_OPTIONS, "sentinel_password"}:
            raise ValueError(f"unknown option {min(unknown)!r}")
        if base == "rediss":
            options |= {"ssl": True, **{name: query[name] for name in _TLS_OPTIONS if name in query}}
        login: dict[str, Any] = {
            "username": unquote(parts.username or "") or None,
            "password": unquote(parts.password or "") or None,
        }
        hosts = _hosts(parts.netloc, 26379 if topology == "sentinel" else 6379)
        if topology == "cluster":
            return RedisCluster(startup_nodes=[ClusterNode(*host) for host in hosts], **options, **login)
        if not (name := parts.path.strip("/")):
            raise ValueError("a Sentinel URL ends with the master's name, as in /mymaster")
        watcher = {**options, "socket_timeout": 1.0, "password": query.get("sentinel_password")}
        self._sentinel = Sentinel(hosts, sentinel_kwargs=watcher, **options, **login)
        master: Redis = self._sentinel.master_for(name)
        return master


def _xread(cursors: dict[str, bytes], block_ms: int) -> tuple[Argument, ...]:
    return ("XREAD", "BLOCK", block_ms, "STREAMS", *cursors, *cursors.values())


def _hosts(netloc: str, default_port: int) -> list[tuple[str, int]]:
    addresses = [urlsplit(f"//{address}") for address in netloc.rpartition("@")[2].split(",")]
    if not all(address.hostname for address in addresses):
        raise ValueError("a host is missing")
    return [(str(address.hostname), address.port or default_port) for address in addresses]


def _unavailable(error: Exception) -> BusUnavailable:
    if isinstance(error, AuthenticationError) or isinstance(error.__cause__, AuthenticationError):
        return BusLoginRefused("Redis refused the user name or password in the URL")
    return BusUnavailable(f"Redis is unavailable: {str(error) or type(error).__name__}")
