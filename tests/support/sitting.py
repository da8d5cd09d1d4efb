"""A test as the screen of a calibration in `Console`."""

EYES = {"paradigm": "eyes-closed", "trials": 3}


def start(console, choices=EYES, **fields):
    return console.order("start", person="p01", consent=True, choices=choices, **fields)


def present(console, until):
    view = console.order("watch")
    while not until(view):
        assert view["stage"] in ("checking", "running", "training"), view
        if view["cue"]:
            console.order("shown", screen=view["cue"]["screen"])
        view = console.order("watch", revision=view["revision"])
    return view


def acting(view):
    return view["cue"] and view["cue"]["action"]


def ended(view):
    return view["stage"] in ("done", "failed")


def sit(console, choices=EYES, **fields):
    """From the start to the result."""
    start(console, choices, **fields)
    view = present(console, ended)
    assert view["result"], view["failure"]
    return view["result"]
