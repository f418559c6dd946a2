"""A container's health check for a service with no port: `python healthy.py SERVICE`.

It passes while this host's process is sending its heartbeat through Redis.
"""

import asyncio
import os
import socket
import sys

from cobatt.bus.connection import BusUnavailable, Connection
from cobatt.bus.presence import Presence


async def complaint(service: str) -> str | None:
    connection = Connection(os.environ["COBATT_REDIS_URL"])
    try:
        alive = await Presence(connection).alive()
    except BusUnavailable as error:
        return str(error)
    finally:
        await connection.close()
    here = any(i.service == service and i.name.startswith(f"{socket.gethostname()}-") for i in alive)
    return None if here else f"no heartbeat from the {service} on this host"


if __name__ == "__main__":
    sys.exit(asyncio.run(complaint(sys.argv[1])))
