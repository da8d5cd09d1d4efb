"""`bci run` in a process of its own, with a socket that stands in for systemd."""

import json
import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import yaml

from bci_daemon.errors import UserError
from bci_daemon.service.control_client import ask
from tests.support.toy import toy_model_bytes

PATIENCE_S = 60  # generous, because no test may depend on the machine's speed


def wait_for(condition, describe=lambda: ""):
    deadline_s = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline_s, f"waited in vain: {describe()}"
        time.sleep(0.02)
    return result


class RunningDaemon:
    """`settings` are written to a config file. `model` is the toy model unless they name one."""

    def __init__(self, folder, *flags, env=None, **settings):
        self.folder = Path(folder)
        self.config = self.folder / "daemon.yaml"
        (self.folder / "toy.onnx").write_bytes(toy_model_bytes())
        self.write_config(**settings)
        self.notifications = []
        self._flags, self._env = flags, env or {}
        self._log_path = self.folder / "daemon.log"

    def write_config(self, **settings):
        plain = json.loads(json.dumps({"model": "toy.onnx", **settings}, default=str))
        self.config.write_text(yaml.safe_dump(plain))

    def __enter__(self):
        address = Path(os.environ["XDG_RUNTIME_DIR"], f"notify-{id(self)}")
        address.unlink(missing_ok=True)
        self._systemd = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._systemd.bind(str(address))
        self.notifications.clear()
        threading.Thread(target=self._listen, daemon=True).start()
        command = [sys.executable, "-m", "bci_daemon", "run", "--config", self.config, *self._flags]
        with self._log_path.open("w") as log:
            self.process = subprocess.Popen(
                list(map(str, command)),
                stderr=log,
                env={**os.environ, "NOTIFY_SOCKET": str(address), **self._env},
            )
        try:
            wait_for(lambda: "READY=1" in self.notifications or self.process.poll() is not None)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        self._systemd.shutdown(socket.SHUT_RDWR)
        self._systemd.close()

    def _listen(self):
        with suppress(OSError):
            while message := self._systemd.recv(65536):
                self.notifications += message.decode().splitlines()

    @property
    def log_text(self):
        return self._log_path.read_text()

    def log(self, event):
        """The entries of one kind, such as "gate" or "command"."""
        lines = (line for line in self.log_text.split("\n")[:-1] if line.startswith("{"))
        return [entry for entry in map(json.loads, lines) if entry["event"] == event]

    @property
    def moves(self):
        return [entry["command"] for entry in self.log("command") if entry["command"] != "stop"]

    def status(self):
        return ask("status")

    def until(self, gate=None, reason="", **expected):
        """The first status with this gate, a reason containing that text, and these values."""

        def matching():
            assert self.process.poll() is None, self.log_text
            with suppress(UserError):
                status = self.status()
                fits = gate in (None, status["gate"]) and reason in status["reason"]
                return fits and expected.items() <= status.items() and status

        return wait_for(matching, lambda: self.log_text)

    def until_told(self, reason):
        """Wait until `bci status`, the log and systemd all give this reason."""
        status = self.until(reason=reason)
        wait_for(lambda: any(reason in entry.get("reason", "") for entry in self.log("gate")))
        wait_for(lambda: any(reason in line for line in self.notifications))
        return status

    def drive(self, person, word="left", moving=None):
        """Rest until armed, then think until the car moves; again, if a busy machine holds it."""

        def moves():
            status = self.status()
            person.think(word if status["gate"] == "armed" else "rest")
            return status["command"] == word and (moving is None or moving())

        wait_for(moves, lambda: self.log_text)
