"""Runs in the virtual machine: carries out the test's requests, one JSON object a line.

The emulated Unicorn and its wearer are here too, since they must keep the machine's slower time.
"""

import io
import json
import shutil
import subprocess
import threading
import time
from pathlib import Path

from bci_daemon.errors import UserError
from bci_daemon.service.control_client import ask
from tests.support.emulator import ToyPerson
from tests.support.unicorn import UnicornEmulator


class Driver(ToyPerson):
    """Thinks whatever the menu says will get the wanted item, and otherwise rests."""

    wanted = None

    def follow_menu(self):
        while True:
            time.sleep(0.3)
            items = status().get("menu", []) if self.wanted else []
            menu = {item["name"]: item for item in items}
            item = menu.get(self.wanted) or menu.get("wake") or {}
            self.think(menu.get(item.get("via"), item).get("think"))


def status():
    try:
        return ask("status")
    except UserError:
        return {}


def main():
    person = Driver()
    threading.Thread(target=person.follow_menu, daemon=True).start()
    with (
        UnicornEmulator(Path("/run"), person) as headset,
        Path("/dev/virtio-ports/test").open("r+b", buffering=0) as port,
    ):
        headset.unplug()
        port.write(b"{}\n")
        for request in map(json.loads, io.BufferedReader(port)):
            reply = {}
            if "command" in request:
                reply = run(request["command"], request["user"])
            elif "status" in request:
                reply = status()
            elif "wanted" in request:
                person.wanted = request["wanted"]
            elif request["headset_on"]:
                headset.plug()
                shutil.chown(headset.port, group="dialout")
                headset.port.chmod(0o660)
            else:
                headset.unplug()
            unsent = json.dumps(reply).encode() + b"\n"
            while unsent:
                unsent = unsent[port.write(unsent) :]


def run(command, user):
    """In a new login, as groups that were joined hold only from then on."""
    done = subprocess.run(
        ["runuser", "--login", user, "--command", command],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    return {"status": done.returncode, "output": done.stdout}


main()
