import os


def test_the_demo_drives_its_route_and_says_that_it_is_simulated(bci):
    result = bci("demo", "--route", "Up,left", timeout=200)
    assert (result.returncode, result.stderr) == (0, "")
    assert "followed 2 of 2" in result.stdout and "EEG was simulated" in result.stdout


def test_on_a_terminal_the_demo_draws_the_car_the_probabilities_and_the_gate(bci):
    terminal = {**os.environ, "FORCE_COLOR": "1", "TERM": "xterm", "PYTHONUTF8": "1"}
    drawn = bci("demo", "--route", "left", env=terminal, timeout=200).stdout
    assert all(part in drawn for part in ("→", "↗", "━", "armed"))


def test_an_unknown_word_in_the_route_is_named(bci):
    result = bci("demo", "--route", "left,sideways")
    assert (result.returncode, "'sideways'" in result.stderr) == (1, True)
