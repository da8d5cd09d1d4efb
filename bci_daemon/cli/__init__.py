"""The `bci` command. Each subcommand imports what it needs only when it runs."""

import errno
import io
import os
import sys
from contextlib import suppress

from bci_daemon.errors import UserError
from bci_daemon.text import printable

_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def main() -> None:
    try:
        _run()
    except SystemExit as ending:
        _leave_hung_work(ending.code)
        raise


def _run() -> None:
    # The matrices here are small: more BLAS threads only spin and hold memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Looking for plugins reads the metadata of every installed package.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a locale without µ must not cost a result
        sys.stdout.reconfigure(errors="backslashreplace")
    if sys.stdin is None:  # it was closed, which every command takes for an empty input
        sys.stdin = os.fdopen(os.open(os.devnull, os.O_RDONLY))
    try:
        _command()
    except KeyboardInterrupt:  # Typer does the same, once it has been imported
        sys.exit(130)
    except UserError as error:
        _fail(error)
    except OSError as error:
        if error.errno in _DISK_FULL and error.filename is None:
            _discard_output()
            cause = f"Cannot write the output: {error.strerror}"
            _fail(UserError(cause, "Free some space, or send it elsewhere."))
        if error.filename is None:  # without a path it is more likely our fault than the user's
            raise
        cause = f"Cannot use {error.filename}: {error.strerror}"
        _fail(UserError(cause, "Check the path, its owner and the free space."))


def _command() -> None:
    try:
        if sys.argv[1:] == ["stop"]:
            _stop_at_once()
        else:
            from bci_daemon.cli.app import build_app

            build_app(sys.argv[1:])(prog_name="bci")
    finally:
        try:
            if sys.stdout:  # left to Python's exit, a full disk could no longer be explained
                sys.stdout.flush()
        except BrokenPipeError:  # the reader, such as `head`, has had enough
            _discard_output()


def _discard_output() -> None:
    """Otherwise Python tries once more to write it on leaving, and complains."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _fail(error: UserError) -> None:
    print("bci:", "\n".join(map(printable, str(error).split("\n"))), file=sys.stderr)
    sys.exit(error.exit_status)


def _stop_at_once() -> None:
    """Importing Typer alone would use up the 100 ms that a stop may take."""
    from bci_daemon.service.control_client import stop

    print(printable(stop()))


def _leave_hung_work(status: object) -> None:
    """ONNX Runtime aborts the process if Python shuts down around a graph that is still running."""
    tasks = sys.modules.get("bci_daemon.service.tasks")
    if tasks and not tasks.all_have_finished():
        with suppress(OSError):
            sys.stdout.flush()
            sys.stderr.flush()
        os._exit(status if isinstance(status, int) else 1)
