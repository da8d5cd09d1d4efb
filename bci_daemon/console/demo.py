"""The page beside `bci demo`, whose script gives way to whoever uses it."""

import asyncio
from typing import Any, NoReturn

from bci_daemon.config.schema import ConsoleSettings
from bci_daemon.console.desk import Desk
from bci_daemon.console.door import listen
from bci_daemon.errors import UserError
from bci_daemon.service.daemon import Companion, Daemon

_LOOK_S = 0.05


def page_overrides() -> dict[str, Any]:
    """The usual port, or any if a real daemon has that."""
    usual = ConsoleSettings()
    try:
        listen(usual.host, usual.port).close()
    except UserError:
        return {"console.enabled": True, "console.port": 0}
    return {"console.enabled": True}


def with_page(script: Companion) -> list[Companion]:
    desk = Desk()

    async def give_way(daemon: Daemon) -> NoReturn:
        while desk.url is None:
            await asyncio.sleep(_LOOK_S)
        print(f"Open {desk.url}#drive in a browser. Ctrl-C ends the demo.", flush=True)
        playing = asyncio.create_task(script(daemon))
        try:
            while True:
                await asyncio.sleep(_LOOK_S)
                if desk.in_charge:
                    playing.cancel()
        finally:
            playing.cancel()

    return [desk.run, give_way]
