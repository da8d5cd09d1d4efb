"""The table of subcommands."""

from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from bci_daemon import __version__

# Name: (heading in the help, module). The module has a function or a Typer of that name.
_COMMANDS = {
    "demo": ("Try it", "demo"),
    "practice": ("Try it", "practice"),
    "init": ("Set up", "init"),
    "doctor": ("Set up", "doctor"),
    "flash": ("Set up", "flash"),
    "service": ("Set up", "service"),
    "calibrate": ("Train", "calibrate"),
    "train": ("Train", "train"),
    "replay": ("Train", "replay"),
    "compare": ("Train", "compare"),
    "report": ("Train", "report"),
    "run": ("Drive", "run"),
    "status": ("Drive", "operate"),
    "arm": ("Drive", "operate"),
    "disarm": ("Drive", "operate"),
    "stop": ("Drive", "operate"),
    "reset": ("Drive", "operate"),
    "answer": ("Drive", "operate"),
    "reload": ("Drive", "operate"),
    "events": ("Drive", "operate"),
    "pipe": ("Drive", "pipe"),
    "use": ("People", "people"),
    "people": ("People", "people"),
    "history": ("People", "people"),
    "consent": ("People", "privacy"),
    "forget": ("People", "privacy"),
    "inspect": ("Recordings", "inspect"),
    "export": ("Recordings", "export"),
}


def _show_version(asked: bool) -> None:
    if asked:
        print(f"bci {__version__}")
        raise typer.Exit


def _bci(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Steer a robot car with an EEG headset. Start with `bci demo`."""


def build_app(arguments: Sequence[str] = ()) -> typer.Typer:
    """The whole command line, or just the subcommand that `arguments` name, which starts faster."""
    app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_bci)
    for name in [name for name in arguments[:1] if name in _COMMANDS] or _COMMANDS:
        heading, module = _COMMANDS[name]
        command = getattr(import_module(f"bci_daemon.cli.{module}"), name)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, rich_help_panel=heading)
        else:
            app.command(name, rich_help_panel=heading)(command)
    return app
