import pytest
from pydantic import ValidationError

from bci_daemon.config.schema import CarSettings

BY_PATH = "/dev/serial/by-path/pci-0000:00:14.0-usb-0:1:1.0"


@pytest.mark.parametrize(
    ("device", "port"),
    [(" SIM ", None), ("Serial: /dev/ttyACM0", "/dev/ttyACM0"), (f"serial:{BY_PATH}", BY_PATH)],
)
def test_devices(device, port):
    assert CarSettings(device=device).port == port


@pytest.mark.parametrize(
    "device", ["", "serial", "serial:", "sim:1", "serial:a\0b", "/dev/ttyUSB3"]
)
def test_anything_else_is_refused_with_an_example(device):
    example = device if device.startswith("/") else "/dev/ttyACM0"
    with pytest.raises(ValidationError, match=f"such as serial:{example}"):
        CarSettings(device=device)
