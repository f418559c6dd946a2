"""Which service processes are alive, their metrics, and the sites that each gateway serves."""

from collections.abc import Collection
from dataclasses import dataclass

from cobatt.bus import keys
from cobatt.bus.connection import Connection, Script

CONTROL_SERVICES = ("gateway", "forecaster", "optimizer", "virtualizer")
PRESENT_MS = 4000

Served = Collection[str] | None
"""The sites that a gateway was told to serve. None is all of them."""

_KEYS = (keys.PRESENCE, keys.METRICS, keys.SERVED)

# The server's clock judges who is late, so that hosts' clocks need not agree.
_NOW = "local time = redis.call('TIME') local now = time[1] * 1000 + math.floor(time[2] / 1000)"
_BEAT = Script(f"""{_NOW}
    for _, late in ipairs(redis.call('ZRANGEBYSCORE', KEYS[1], '-inf', now)) do
        redis.call('ZREM', KEYS[1], late)
        redis.call('HDEL', KEYS[2], late)
        redis.call('HDEL', KEYS[3], late)
    end
    redis.call('ZADD', KEYS[1], now + ARGV[2], ARGV[1])
    redis.call('HSET', KEYS[2], ARGV[1], ARGV[3])
    if ARGV[4] ~= '' then redis.call('HSET', KEYS[3], ARGV[1], ARGV[4]) end""")
_ALIVE = Script(f"{_NOW} return redis.call('ZRANGEBYSCORE', KEYS[1], now, '+inf')")


@dataclass(frozen=True, slots=True)
class Instance:
    service: str
    name: str

    def __str__(self) -> str:
        return f"{self.service}/{self.name}"


class Presence:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    async def beat(self, instance: Instance, metrics: bytes = b"", served: Served = None) -> None:
        await self._connection.run(_BEAT, _KEYS, str(instance), PRESENT_MS, metrics, ",".join(served or ()))

    async def leave(self, instance: Instance) -> None:
        await self._connection.run(_BEAT, _KEYS, str(instance), -1, b"", "")

    async def alive(self) -> list[Instance]:
        members = await self._connection.run(_ALIVE, [keys.PRESENCE])
        return [Instance(*member.decode().split("/", 1)) for member in members]

    async def missing(self, services: tuple[str, ...] = CONTROL_SERVICES) -> list[str]:
        present = {instance.service for instance in await self.alive()}
        return [service for service in services if service not in present]

    async def gateways(self) -> list[Served]:
        """What each live gateway serves."""
        names = [str(instance) for instance in await self.alive() if instance.service == "gateway"]
        stored = await self._connection.call("HMGET", keys.SERVED, *names) if names else []
        return [sites.decode().split(",") if sites else None for sites in stored]

    async def metrics(self) -> dict[Instance, str]:
        """Each live process's metrics, in Prometheus's text format."""
        stored = await self._connection.call("HGETALL", keys.METRICS)
        return {instance: stored.get(str(instance).encode(), b"").decode() for instance in await self.alive()}
