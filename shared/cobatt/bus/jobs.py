"""The optimizers' queue of sites to plan: one consumer group over an urgent and a routine stream."""

from dataclasses import dataclass

from cobatt.bus import keys
from cobatt.bus.connection import BLOCK_MS, Connection, Script
from cobatt.messages.plan import Urgency

RECLAIM_MS = 20_000
"""A job that its worker has held this long is given to another."""
_MOST_URGENT_IN_A_ROW = 3
"""Then a routine job gets its turn, so that one restless site cannot keep the rest from being planned."""

_KEYS = (keys.URGENT_JOBS, keys.ROUTINE_JOBS, keys.QUEUED)
# A site waits in each stream at most once, which bounds them both.
_ADD = Script("""
    if redis.call('SADD', KEYS[3], ARGV[1] .. ARGV[2]) == 1 then
        redis.call('XADD', KEYS[tonumber(ARGV[1])], '*', 'site', ARGV[2])
    end""")
_TAKE = Script("""
    for turn = 1, 2 do
        local stream = ARGV[3] == '1' and 3 - turn or turn
        local key = KEYS[stream]
        if redis.call('EXISTS', key) == 0 or #redis.call('XINFO', 'GROUPS', key) == 0 then
            redis.call('XGROUP', 'CREATE', key, 'optimizers', '0', 'MKSTREAM')
        end
        local entry = redis.call('XAUTOCLAIM', key, 'optimizers', ARGV[1], ARGV[2], '0', 'COUNT', 1)[2][1]
        if not entry then
            local found = redis.call(
                'XREADGROUP', 'GROUP', 'optimizers', ARGV[1], 'COUNT', 1, 'STREAMS', key, '>')
            entry = found and found[1][2][1]
        end
        if entry then
            local site = entry[2][2]
            redis.call('SREM', KEYS[3], stream .. site)
            local deliveries = redis.call('XPENDING', key, 'optimizers', entry[1], entry[1], 1)[1][4]
            return {stream, entry[1], site, deliveries}
        end
    end
    local ends = {0}
    for stream = 1, 2 do
        local last = redis.call('XREVRANGE', KEYS[stream], '+', '-', 'COUNT', 1)[1]
        ends[stream + 1] = last and last[1] or '0'
    end
    return ends""")
_FINISH = Script("""
    redis.call('XACK', KEYS[1], 'optimizers', ARGV[1])
    redis.call('XDEL', KEYS[1], ARGV[1])
    for _, worker in ipairs(redis.call('XINFO', 'CONSUMERS', KEYS[1], 'optimizers')) do
        if worker[4] == 0 and worker[6] > 600000 then
            redis.call('XGROUP', 'DELCONSUMER', KEYS[1], 'optimizers', worker[2])
        end
    end""")


@dataclass(frozen=True, slots=True)
class Job:
    site: str
    stream: str
    id: bytes
    deliveries: int


class Jobs:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._urgent_in_a_row = 0

    async def add(self, site: str, urgency: Urgency) -> None:
        await self._connection.run(_ADD, _KEYS, 1 if urgency == "urgent" else 2, site)

    async def take(self, worker: str, reclaim_ms: int = RECLAIM_MS) -> Job | None:
        """The next job, urgent ones first. With none it waits up to a second for one and returns None."""
        routine_first = int(self._urgent_in_a_row >= _MOST_URGENT_IN_A_ROW)
        stream, *rest = await self._connection.run(_TAKE, _KEYS, worker, reclaim_ms, routine_first)
        self._urgent_in_a_row = self._urgent_in_a_row + 1 if stream == 1 else 0
        if stream:
            return Job(rest[1].decode(), _KEYS[stream - 1], rest[0], rest[2])
        await self._connection.read_streams(dict(zip(_KEYS[:2], rest, strict=True)), BLOCK_MS)
        return None

    async def finish(self, job: Job) -> None:
        await self._connection.run(_FINISH, [job.stream], job.id)

    async def waiting(self) -> int:
        return int(await self._connection.call("SCARD", keys.QUEUED))
