import pytest
from rich.console import Console as Screen

from bci_daemon.cli.cueing import full_screen, outcome
from tests.support.console import Console
from tests.support.sitting import acting, present, start


def drawn(view):
    screen = Screen(width=80, height=24)
    with screen.capture() as captured:
        screen.print(full_screen(view))
    return captured.get()


def test_a_terminal_draws_the_bar_and_offers_to_go_on_without_an_electrode():
    with Console() as console:
        start(console)
        cued = present(console, acting)
        console.source.flat = {"C3"}
        stuck = present(console, lambda view: view["bad_electrodes"])
    assert "█" not in drawn(cued)
    assert "█" * 30 + "░" * 10 in drawn(cued | {"cue": cued["cue"] | {"bar": 0.75}})
    assert "press w to go on without C3" in drawn(stuck)


@pytest.mark.parametrize("daemon_runs_on", [False, True])
@pytest.mark.parametrize("fit", [False, True])
def test_only_a_fit_model_is_offered_for_driving(fit, daemon_runs_on):
    result = dict.fromkeys(("blocks", "explanation", "warnings", "advice"), ())
    result |= {"goal": "sitting", "person": "p01", "sittings": 1, "recording": "a", "model": "m"}
    result |= {"fit": fit, "simulated": False, "not_in_use": None}
    *_, last = outcome(result, daemon_runs_on=daemon_runs_on)
    assert ("`bci arm`" in last or "`bci run" in last) == fit
