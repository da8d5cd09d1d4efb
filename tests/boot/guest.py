"""Runs in the virtual machine: carries out the test's requests, one JSON object a line.

The emulated Unicorn is here too, because it must keep the machine's own, slower time.
"""

import json
import shutil
import subprocess
from pathlib import Path

from tests.support.emulator import ToyPerson
from tests.support.unicorn import UnicornEmulator


def main():
    person = ToyPerson()
    with (
        UnicornEmulator(Path("/run"), person) as headset,
        Path("/dev/virtio-ports/test").open("r+b", buffering=0) as port,
    ):
        headset.unplug()
        port.write(b"{}\n")
        for request in map(json.loads, port):
            reply = {}
            if "command" in request:
                reply = run(request["command"], request["user"])
            elif "tone_on_row" in request:
                person.row = request["tone_on_row"]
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
