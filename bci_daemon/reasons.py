"""Every reason why the car may not move, each with its cure.

The log, `bci status`, the pages and docs/troubleshooting.md all draw on this one table.
"""

import re
from dataclasses import dataclass
from enum import Enum
from functools import cached_property

DETAIL = re.compile(r"\{(.+?)\}")  # the part of a message that differs from case to case


class Kind(Enum):
    """A message and its cure. The name in lower case is `reason_kind` in the JSON."""

    # A helper's permission
    STOPPED = (
        "{emergency stop}; `bci reset` releases it",
        "Find out why it was stopped. Then run `bci reset` and `bci arm`.",
    )
    DISARMED = (
        "{why it was disarmed}; ready for `bci arm`",
        "Run `bci arm`, or start the daemon with `--arm`. `safety.auto_arm` does not undo this.",
    )
    NOT_ARMED = ("ready for `bci arm`", "Run `bci arm`, or set `safety.auto_arm`.")
    DISARMED_BY_TROUBLE = (
        "disarmed after lasting trouble ({the trouble})",
        "Run `bci arm`. Without `safety.disarm_after_s`, trouble that passes needs no helper.",
    )
    ARMING = ("arming shortly", "Wait a few seconds.")
    CANNOT_STORE_STOP = (
        "not arming by itself, since an emergency stop could not be stored",
        "Make the folder in the warning writable, or run `bci arm`.",
    )

    # The person
    WAITING_FOR_REST = (
        "waiting for a vote for rest after: {what happened}",
        "Relax for a moment.",
    )
    PARKED = (
        "parked {why}",
        "Follow the waking pattern on the driver's screen. A helper can wake it with `bci arm`.",
    )
    STEP_LIMIT = (
        "the car has taken five steps on one vote; a rest lets it go on",
        "Relax for a moment, or look away from the lights.",
    )
    HOLD_LIMIT = (
        "the car has moved for steering.max_hold_s; a rest lets it go on",
        "Relax for a moment, or look away from the lights.",
    )
    CLENCH = (
        "jaw clench",
        "Relax the jaw. If the brake acts unasked, raise `signal.clench_ratio`. "
        "If it lasts, the electrodes have become noisy: refit the headset, or calibrate again.",
    )

    # The daemon and its model
    CALIBRATING = ("calibrating", "Finish or quit the sitting, then run `bci arm`.")
    RELOADING = ("the settings are changing", "Wait a few seconds.")
    ENDING = ("the daemon is ending", "Start it again.")
    PAUSED = ("the daemon was paused, or the computer slept", "Turn off automatic suspend.")
    NO_MODEL = (
        "no model is loaded; `bci calibrate` makes one",
        "Calibrate, or choose a model that was made earlier.",
    )
    UNFIT_MODEL = (
        "{why the model is not fit}; calibrate again, or set safety.allow_unfit_model",
        "Follow the advice that training gave, or try another paradigm.",
    )
    INFERENCE_FAILED = ("inference failed ({how})", "Copy the model again, or train a new one.")
    INFERENCE_HUNG = (
        "inference has hung",
        "Train a new model. Under systemd, the watchdog restarts the daemon.",
    )

    # The stream
    NO_HEADSET = (
        "{why the headset is not connected}",
        "Check that it is on, charged and in range. `bci doctor` tests each link.",
    )
    SETTLING = ("the signal is settling", "Wait a few seconds.")
    TIMING = ("timing the stream", "Wait a few seconds.")
    SILENT = ("the headset is silent", "Check that it is on, charged and in range.")
    TRICKLING = (
        "no decision is being made",
        "Samples only trickle in. Check the program that sends the stream.",
    )
    STALE = (
        "the samples are stale",
        "Bring the headset nearer, and close programs that keep this computer busy.",
    )
    GAP = (
        "{how samples were lost or misordered}",
        "Bring the headset nearer, and keep its dongle away from USB 3 ports and other radios.",
    )
    WRONG_RATE = (
        "the stream declares {one rate but sends another}",
        "Correct the rate in the program that sends the stream.",
    )
    REPEATED = ("the headset repeats old samples", "Switch the headset off and on.")

    # The flashing keys
    NO_SCREEN = (
        "no screen is flashing the keys",
        "Open the driver's screen from the console, and accept the warning there.",
    )
    FROZEN_SCREEN = (
        "the keys have stopped flashing",
        "Bring the driver's screen to the front and keep it awake. If the keys do flash, the "
        "device or its network is too slow: close other programs, or move nearer the router.",
    )

    # The electrodes
    POOR_CONTACT = (
        "contact is {too low}",
        "Wet the sensors, and work them through the hair until the figure rises.",
    )
    NON_FINITE = ("non-finite values on {electrodes}", "Check the program that sends the stream.")
    RAILED = (
        "{electrodes} railed",
        "Press the electrode through the hair, and check the reference.",
    )
    FLAT = ("{electrodes} flat", "Check that the electrode is fitted and touches the skin.")
    DUPLICATED = (
        "{electrodes} duplicated",
        "Wipe away gel that bridges them, and check the layout.",
    )
    HUM = (
        "mains hum on {electrodes}",
        "Improve the contact, and move away from chargers and cables.",
    )
    ARTEFACT = ("large artefact on {electrodes}", "Sit still, and check that the cap fits snugly.")
    LASTING_ARTEFACTS = ("lasting {blink or muscle} artefacts", "Relax the face, and do not talk.")
    UNLIKE_CALIBRATION = (
        "the signal is unlike calibration ({how})",
        "Check that the headset is on the head and that each electrode touches the skin. "
        "If it fits well and this lasts, calibrate again.",
    )
    FEW_CLEAN_WINDOWS = (
        "too little of the recent signal is free of blinks and tension",
        "Relax the face, and do not talk.",
    )

    # The car
    NO_CAR = (
        "{why the car is not connected}",
        "Check its cable and power. `bci doctor` tests each link.",
    )
    CAR_LATE = (
        "the link to the car is late",
        "Check the cable. Over Bluetooth, bring the car nearer.",
    )
    OBSTACLE = ("an obstacle blocks the way forward", "Turn or reverse.")

    def __init__(self, message: str, cure: str) -> None:
        self.message = message
        self.cure = cure

    @cached_property
    def key(self) -> str:
        return self.name.lower()


@dataclass(frozen=True, slots=True)
class Reason:
    kind: Kind
    detail: str = ""  # stands in for the braces in the kind's message

    def __str__(self) -> str:
        message = self.kind.message
        if "{" not in message:
            return message
        before, _, after = DETAIL.split(message)
        return f"{before}{self.detail}{after}"
