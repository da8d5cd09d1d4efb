"""Stand-ins for `bluetoothctl`, which prints as BlueZ 5.66's does, and for the kernel's sockets."""

import errno
import os
import socket

HEADSET, SERIAL = "60:B6:47:12:34:56", "UN-2021.05.36"
BUILT_IN, DONGLE = "B8:27:EB:00:00:01", "00:1A:7D:00:00:02"

_PROGRAM = """#!/bin/sh
answer() {
    case "$1" in
    list) for one in "$0".*.show; do [ -f "$one" ] && read -r line < "$one" && echo "$line"; done;;
    select*) adapter=${1#select };;
    show|"%(paired)s")
        [ -n "$adapter" ] || { echo "No default controller available"; return 1; }
        [ "$1" = show ] && kind=show || kind=paired
        while read -r line; do echo "$line"; done < "$0.$adapter.$kind";;
    quit) ;;
    *) echo "Invalid command in menu main: $1"; return 1;;
    esac
    return 0
}
adapter=%(default)s
[ $# = 0 ] || { answer "$*"; exit; }
printf '[\\033[0;92mNEW\\033[0m] Device 60:B6:47:99:99:99 UN-2019.09.99\\n'
while read -r typed; do echo "[bluetooth]# $typed"; answer "$typed"; done
"""


class Bluetooth:
    """Takes the place of the module `socket`, and writes a `bluetoothctl` into `folder`."""

    AF_BLUETOOTH, SOCK_STREAM, BTPROTO_RFCOMM = 31, 1, 3

    def __init__(self, folder):
        self.program = folder / "bluetoothctl"
        self.headset_is_on = True
        self.answer = lambda _sent: b""
        self.dialled = None  # from which adapter, to which address and channel
        self.headset_end, self._our_end = socket.socketpair()
        self.set_up({DONGLE: {HEADSET: SERIAL}})

    def set_up(self, adapters, off=(), paired_request="devices Paired"):
        """`adapters` gives the paired devices of each, the oldest first."""
        self._adapters, self._off = adapters, off
        for old in self.program.parent.glob("bluetoothctl.*"):
            old.unlink()
        for adapter, paired in adapters.items():
            powered = "no" if adapter in off else "yes"
            self.program.with_suffix(f".{adapter}.show").write_text(
                f"Controller {adapter} (public)\n\tPowered: {powered}\n"
            )
            devices = {"11:22:33:44:55:66": "Keyboard", **paired}
            self.program.with_suffix(f".{adapter}.paired").write_text(
                "".join(f"Device {address} {name}\n" for address, name in devices.items())
            )
        default = next(iter(adapters), "")
        self.program.write_text(_PROGRAM % {"default": default, "paired": paired_request})
        self.program.chmod(0o755)

    def close(self):
        self.headset_end.close()
        self._our_end.close()

    def socket(self, *_):
        return _Rfcomm(self, os.dup(self._our_end.fileno()))

    def dial(self, adapter, address, channel):
        """As Linux does: from the newest adapter that is on, unless the socket is bound."""
        on = [one for one in self._adapters if one not in self._off and adapter in (None, one)]
        if not on:
            return errno.EHOSTUNREACH
        self.dialled = on[-1], address, channel
        if not self.headset_is_on:
            return errno.EHOSTDOWN
        return 0 if address in self._adapters[on[-1]] else errno.EACCES


class _Rfcomm(socket.socket):
    def __init__(self, kernel, descriptor):
        super().__init__(fileno=descriptor)
        self._kernel, self._adapter = kernel, None

    def bind(self, place):
        self._adapter, _ = place

    def connect(self, place):
        if code := self._kernel.dial(self._adapter, *place):
            raise OSError(code, os.strerror(code))

    def sendall(self, data):
        super().sendall(data)
        self._kernel.headset_end.sendall(self._kernel.answer(data))
