"""The `bci` command. Each subcommand imports what it needs only when it runs."""

import os
import sys

from bci_daemon.errors import UserError


def main() -> None:
    # The matrices here are small: more BLAS threads only spin and hold memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from bci_daemon.cli.app import build_app

    try:
        build_app(sys.argv[1:])(prog_name="bci")
    except UserError as error:
        print(f"bci: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
