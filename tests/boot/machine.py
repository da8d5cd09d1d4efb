"""A Debian virtual machine with no network, and a USB port that leads to the firmware in simavr."""

import base64
import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

PATIENCE_S = 900  # an emulated processor is slow


def prepared(arch):
    """The folder in which prepare.sh has just put the checkout's wheel for this processor."""
    folder = Path(os.environ["BCI_BOOT_FOLDER"])
    checkout, pip = Path(__file__).parents[2], f"{sys.executable} -m pip"
    subprocess.run(["sh", "tests/boot/prepare.sh", arch, folder, pip], cwd=checkout, check=True)
    return folder


class Machine:
    def __init__(self, folder, car_port):
        self._folder, self._car_port = folder, car_port

    def __enter__(self):
        self._monitor, monitor = socket.socketpair()
        self._guest, guest = socket.socketpair()
        folder = self._folder
        options = [
            ("-accel", "tcg"),
            # Its clock then counts instructions, so that it keeps up with a headset however slow
            # the emulation is. While it is idle the clock runs in real time, as simavr's does.
            ("-icount", "shift=0,sleep=on"),
            ("-cpu", "Nehalem"),  # the oldest that NumPy's wheel runs on
            ("-m", "2048"),
            ("-nic", "none"),
            ("-display", "none"),
            ("-kernel", folder / "kernel"),
            ("-initrd", folder / "initrd"),
            ("-append", "root=/dev/vda rw console=ttyS0 quiet mitigations=off"),
            ("-drive", f"file={folder}/disk.img,format=raw,if=virtio,cache=unsafe"),
            ("-serial", f"file:{folder}/console.log"),
            ("-device", "qemu-xhci"),
            ("-device", "virtio-serial"),
            ("-chardev", f"serial,id=car,path={self._car_port}"),
            ("-chardev", f"socket,id=guest,fd={guest.fileno()}"),
            ("-device", "virtserialport,chardev=guest,name=test"),
            ("-chardev", f"socket,id=monitor,fd={monitor.fileno()}"),
            ("-mon", "chardev=monitor"),
        ]
        with monitor, guest:
            self._qemu = subprocess.Popen(
                ["qemu-system-x86_64", *(part for option in options for part in option)],
                stdin=subprocess.DEVNULL,
                pass_fds=(monitor.fileno(), guest.fileno()),
            )
        self._guest.settimeout(PATIENCE_S)
        self._replies = self._guest.makefile("rb")
        try:
            self._reply()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self._qemu.kill()
        self._qemu.wait()
        for end in (self._replies, self._guest, self._monitor):
            end.close()

    def attempt(self, command, user="root"):
        """The exit status and the output."""
        reply = self._ask(command=command, user=user)
        print(f"{user}$ {command[:200]}\n{reply['output']}", end="")
        return reply["status"], reply["output"]

    def run(self, command, user="root"):
        status, output = self.attempt(command, user)
        assert status == 0, output
        return output

    def write(self, path, content):
        self.run(f"echo {base64.b64encode(content).decode()} | base64 --decode > {path}")

    def reboot(self):
        self.run("systemd-run --on-active=1 --timer-property=AccuracySec=1 systemctl reboot")
        self._reply()

    def plug_in_car(self):
        """Always into one port, since QEMU makes the serial number from that."""
        device = b"usb-serial,id=usb-car,port=1,chardev=car,always-plugged=on"
        self._monitor.sendall(b"device_add %s\n" % device)

    def unplug_car(self):
        self._monitor.sendall(b"device_del usb-car\n")

    def switch_headset(self, *, on):
        self._ask(headset_on=on)

    def status(self):
        """The daemon's, or nothing. Starting `bci status` would take many seconds here."""
        return self._ask(status=True)

    def want(self, item):
        """Has the simulated person go for this item of the menu, or rest if it is None."""
        self._ask(wanted=item)

    def _ask(self, **request):
        self._guest.sendall(json.dumps(request).encode() + b"\n")
        return self._reply()

    def _reply(self):
        """guest.py also sends one, unasked, at the end of each boot."""
        line = self._replies.readline()
        assert line, f"the machine has ended; see {self._folder}/console.log"
        return json.loads(line)


def eventually(condition):
    deadline_s = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline_s, "waited in vain"
        time.sleep(2)
    return result
