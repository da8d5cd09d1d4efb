"""The emulated chip in lock step with a host that may send anything, at any emulated moment."""

from collections import deque

from bci_daemon.car import frames
from bci_daemon.car.conversation import Conversation
from bci_daemon.car.frames import Decoder, EchoReport, Frame, Kind, Report
from bci_daemon.config.schema import CarSettings
from tests.support.board_chip import DEFAULT, Chip

OFF = (0.0, 0.0)
STEP_S = 0.002


class Rig(Chip):
    def __init__(self, firmware=DEFAULT, **options):
        super().__init__(firmware, **options)
        self.reports = []
        self.echoes = []
        self.sequence = 0
        self.frame_s = frames.FRAME_BYTES * 10 / firmware.baud
        self._decoder = frames.Decoder()
        self._heard_s = 0.0
        self.set_sonars(front=200, left=30, right=50)
        self.run(0.1)

    @property
    def report(self):
        return self.reports[-1]

    def run(self, duration_s):
        end_s = self.now_s + duration_s
        while self.now_s < end_s - 1e-6:
            self.run_until(min(end_s, self.now_s + STEP_S))
            self.hear(self.receive())

    def hear(self, received):
        for frame in self._decoder.feed(received):
            assert frame.version == frames.VERSION
            if frame.kind == Kind.ECHO:
                self.echoes.append(EchoReport.from_frame(frame))
            else:
                assert frame.kind == Kind.REPORT
                self.reports.append(Report.from_frame(frame))
                self._heard_s = self.now_s

    def frame(self, kind, payload=b"", *, age_ms=None):
        """The next order. It echoes the last tick heard, or one that is `age_ms` old by now."""
        tick_ms = self.report.tick_ms
        if age_ms is not None:
            tick_ms += round((self.now_s - self._heard_s + self.frame_s) * 1000) - age_ms
        self.sequence = (self.sequence + 1) % frames.SEQUENCES
        return Frame(kind, self.sequence, tick_ms % 2**32, payload)

    def drive_frame(self, left=0.6, right=0.6, lease_s=0.25, **options):
        return self.frame(Kind.DRIVE, frames.drive_payload(left, right, lease_s), **options)

    def deliver(self, frame):
        """Returns the car's verdict."""
        self.send(frame.encode())
        self.run(3 * self.frame_s + 2 * STEP_S)
        return self.report.verdict

    def order(self, kind, payload=b"", **options):
        return self.deliver(self.frame(kind, payload, **options))

    def arm(self, wiring=b""):
        self.order(Kind.HELLO, wiring)
        self.order(Kind.ARM)
        return self

    def cruise(self, left=0.6, right=0.6, duration_s=0.2):
        """Drive at the daemon's pace."""
        for _ in range(round(duration_s / 0.1)):
            self.send(self.drive_frame(left, right).encode())
            self.run(0.1)
        return self

    def tap_button(self):
        self.set_button(True)
        self.run_until(self.now_s + 0.000003)  # too short for the loop to see
        self.set_button(False)

    def off_since_s(self):
        assert self.wheels == OFF, "the wheels still turn"
        return self.history[-1].time_s


class Line(Rig):
    """Joins the host's protocol code to the chip, through a line that can be slow or dead."""

    def __init__(
        self,
        firmware=DEFAULT,
        first_sequence=0xFFFD,
        *,
        host=Conversation,
        released=False,
        **settings,
    ):
        self.delay_s, self.orders_pass, self.reports_pass = 0.0, True, True
        self.written, self._travelling = [], deque()
        self.host = None
        super().__init__(firmware, released=released)
        settings = CarSettings(device="serial:/dev/car", **settings)
        self.host = host(settings, self._write, lambda: self.now_s, first_sequence)

    def _write(self, data):
        self.written += [frame.kind for frame in Decoder().feed(data)]
        if self.orders_pass:
            self._travelling.append((self.now_s + self.delay_s, data))

    def hear(self, received):
        super().hear(received)
        if self.host and self.reports_pass:
            self.host.receive(received)
        while self._travelling and self._travelling[0][0] <= self.now_s:
            self.send(self._travelling.popleft()[1])

    def connect(self):
        while not self.host.greeted:
            assert self.now_s < 1
            self.run(0.01)
        return self

    def steer(self, duration_s=0.3, wheels=(0.6, 0.6)):
        """As the daemon does. Returns the troubles seen."""
        troubles = set()
        for _ in range(round(duration_s / 0.1)):
            self.host.set_armed(True)
            self.host.drive(*wheels)
            self.run(0.1)
            troubles.add(self.host.status().trouble)
        return troubles
