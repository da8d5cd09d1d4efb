"""`brainflow:BOARD`."""

import difflib
import re
import time
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from typing import Any

from brainflow import BoardIds, BoardShim, BrainFlowError, BrainFlowInputParams, board_shim

from bci_daemon.config.schema import EMOTIV_WAYS, BrainFlowSettings
from bci_daemon.electrodes import UNICORN_DELAY_S, UNICORN_RAIL_UV, tidy_name
from bci_daemon.errors import ConfigError, DeviceError, UserError
from bci_daemon.sources import bluetooth
from bci_daemon.sources.base import PolledSource
from bci_daemon.sources.columns import ColumnReader, Columns
from bci_daemon.sources.timing import Lateness
from bci_daemon.stream import Chunk, StreamInfo

# On Python 3.11 BrainFlow looks for its library with pkg_resources, which setuptools has dropped,
# because `files` there takes a package and it passes a module.
board_shim.files = lambda _module: files("brainflow")

_BUFFER_S = 30
_RELAYS = (BoardIds.PLAYBACK_FILE_BOARD, BoardIds.STREAMING_BOARD)
_PARAMETERS = ("serial_number", "serial_port", "mac_address", "ip_address", "ip_port", "other_info")
_INVALID_ARGUMENTS, _ALREADY_OPEN = 13, 16
_WITHOUT_BRAINFLOW = "For a Unicorn, unicorn:PORT-or-MAC needs no library."


def _plain(name: str) -> str:
    return re.sub("[^a-z0-9]|board", "", name.casefold())


def find_board(name: str | int) -> BoardIds:
    """By number, or by BrainFlow's name in any spelling: `muse-2` is MUSE_2_BOARD."""
    boards = {_plain(board.name): board for board in BoardIds if board != BoardIds.NO_BOARD}
    boards["playback"] = BoardIds.PLAYBACK_FILE_BOARD
    name = str(name)
    if re.search("emotiv|insight|epoc", name, re.IGNORECASE):
        raise ConfigError("BrainFlow has no Emotiv board", f"Use {EMOTIV_WAYS}.")
    numbers = {str(board.value): board for board in boards.values()}
    if (board := numbers.get(name, boards.get(_plain(name)))) is not None:
        return board
    nearest = difflib.get_close_matches(_plain(name), boards, n=1)
    hint = f"Did you mean {nearest[0]}? " if nearest else ""
    raise ConfigError(
        f"BrainFlow has no board {name!r}",
        f"{hint}Give a name or number from BrainFlow's list of boards, such as unicorn or 8.",
    )


def _check_playable(file: Path | None, maker: BoardIds, n_columns: int) -> None:
    """BrainFlow answers any other file with silence, or with the wrong columns."""
    cure = (
        "Set source.brainflow.file and master_board to a file as BrainFlow wrote it and its board. "
        "replay:FILE plays other files."
    )
    if file is None:
        raise ConfigError("BrainFlow's playback has no file to play", cure)
    try:
        with file.open("rb") as lines:
            first_row = [float(cell) for cell in re.split(b"[\t,]", lines.readline(65536).strip())]
    except OSError as error:
        raise ConfigError(f"{file} cannot be read: {error.strerror}", cure) from None
    except ValueError:
        first_row = []
    if len(first_row) != n_columns:
        raise ConfigError(
            f"{file} does not begin with the {n_columns} numbers of {maker.name}", cure
        )


def _paired_serial_number() -> str:
    """Given no serial number, the maker's library takes any Unicorn in range, a stranger's too."""
    try:
        return bluetooth.find_pairing("").name
    except bluetooth.PairingUnknown as error:
        raise DeviceError(
            f"It is not known which Unicorn is yours: {error.cause}",
            "Set source.brainflow.serial_number to its Bluetooth name, such as UN-2021.05.36.",
        ) from None


class _Board(BoardShim):
    def __del__(self) -> None:
        """BrainFlow's own would release a newer session that has the same parameters."""


class BrainFlowSource(PolledSource):
    def __init__(self, board: str, settings: BrainFlowSettings) -> None:
        super().__init__()
        self._settings = settings
        self._board_id = self._maker_id = find_board(board)
        self._name = f"BrainFlow's {self._board_id.name}"
        if self._board_id in _RELAYS:
            if settings.master_board is None:
                raise ConfigError(
                    f"{self._name} must be told which board made the samples",
                    "Set source.brainflow.master_board, for example to unicorn.",
                )
            self._maker_id = find_board(settings.master_board)
        self._board: _Board | None = None

    async def close(self) -> None:
        await self._in_thread(self._release)

    async def _connect(self) -> StreamInfo:
        return await self._in_thread(self._start)

    def _poll(self) -> Chunk | None:
        table = None
        if board := self._board:
            with suppress(BrainFlowError):
                table = board.get_board_data().T
        if table is None:
            raise DeviceError(f"{self._name} was lost", "Switch the headset on, and bring it near.")
        if not len(table):
            return None
        # BrainFlow stamps samples as they reach the computer: good for age, useless for gaps.
        age_s = self._lateness.age_s(float(table[-1, self._stamp_at]), time.time())
        return self._reader.chunk(table, None, age_s)

    def _start(self) -> StreamInfo:
        try:
            BoardShim.disable_board_logger()  # it would write past our log, in a form of its own
        except OSError as error:
            raise DeviceError(
                f"BrainFlow's native library cannot be loaded on this computer: {error}",
                f"{_WITHOUT_BRAINFLOW} For other boards, build BrainFlow from its source here.",
            ) from None
        try:
            description = BoardShim.get_board_descr(self._maker_id.value)
            columns = self._columns(description)
            if self._board_id == BoardIds.PLAYBACK_FILE_BOARD:
                _check_playable(self._settings.file, self._maker_id, description["num_rows"])
            rate_hz = description["sampling_rate"]
            board = _Board(self._board_id.value, self._parameters())
            board.prepare_session()
            self._board = board
            board.start_stream(_BUFFER_S * rate_hz)
        except BrainFlowError as error:
            raise self._refusal(error) from None
        self._stamp_at = description["timestamp_channel"]
        self._reader = ColumnReader(columns)
        self._lateness = Lateness()
        return StreamInfo(
            self._name,
            float(rate_hz),
            tuple(columns.electrodes),
            columns.rail_uv,
            simulated=self._maker_id == BoardIds.SYNTHETIC_BOARD,
            delay_s=UNICORN_DELAY_S if self._maker_id == BoardIds.UNICORN_BOARD else 0.0,
        )

    def _release(self) -> None:
        board, self._board = self._board, None
        if board:
            with suppress(BrainFlowError):
                board.release_session()

    def _parameters(self) -> BrainFlowInputParams:
        parameters = BrainFlowInputParams()
        for name in _PARAMETERS:
            setattr(parameters, name, getattr(self._settings, name))
        if self._board_id == BoardIds.UNICORN_BOARD and not parameters.serial_number:
            parameters.serial_number = _paired_serial_number()
        if self._board_id in _RELAYS:
            parameters.file = str(self._settings.file or "")
            parameters.master_board = self._maker_id.value
        return parameters

    def _columns(self, description: dict[str, Any]) -> Columns:
        if not (rows := description.get("eeg_channels")):
            raise ConfigError(f"{self._name} measures no EEG", "Choose a board that does.")
        own_names = description.get("eeg_names", "").split(",")
        if len(own_names) != len(rows):
            own_names = [f"EEG {number}" for number in range(1, len(rows) + 1)]
        names = [tidy_name(name) for name in self._settings.channels or own_names]
        if not len(names) == len(set(names)) == len(rows):
            raise ConfigError(
                f"{self._name} has {len(rows)} electrodes, but source.brainflow.channels is "
                f"{', '.join(names)}",
                "Name each of them once, in the board's order.",
            )
        counters, batteries = (
            (description[key],) if key in description else ()
            for key in ("package_num_channel", "battery_channel")
        )
        electrodes = dict(zip(names, rows, strict=True))
        if self._maker_id != BoardIds.UNICORN_BOARD:
            return Columns(electrodes, counters=counters, batteries=batteries)
        return Columns(
            electrodes,
            counters=counters + batteries,
            batteries=batteries + counters,
            valid=description["other_channels"][0],
            exact_below=2.0**24,  # the maker's library hands over 32-bit floats
            rail_uv=UNICORN_RAIL_UV,
        )

    def _refusal(self, error: BrainFlowError) -> UserError:
        cause = f"{self._name} does not start: {error}"
        if error.exit_code == _INVALID_ARGUMENTS:
            return ConfigError(
                cause, "Under source.brainflow, set what BrainFlow's page on this board asks for."
            )
        if error.exit_code == _ALREADY_OPEN:
            return DeviceError(cause, "Close whatever else uses the board.")
        if self._board_id == BoardIds.UNICORN_BOARD:
            return DeviceError(
                cause,
                "Pair the headset and switch it on, check source.brainflow.serial_number, and "
                f"install libbluetooth3. {_WITHOUT_BRAINFLOW}",
            )
        return DeviceError(cause, "Switch it on, and check the settings under source.brainflow.")
