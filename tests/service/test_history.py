"""The history, on an injected clock."""

import asyncio
import json
import time

from bci_daemon.people.text import history_lines, with_words
from bci_daemon.service import history
from bci_daemon.service.history import History, read_history
from tests.support.people import stored
from tests.support.rig import Rig


def test_time_is_counted_by_reason_and_not_while_the_daemon_was_dead():
    person, start = stored("p01"), time.time() - 1000
    armed = {"event": "gate", "state": "armed"}
    lines = {
        0: armed,
        10: {"event": "command", "command": "left", "intent": "left", "evidence": {"left": 1.0}},
        12: {"event": "command", "command": "stop"},
        20: {"event": "gate", "state": "holding", "reason_kind": "no_headset"},
        25: armed | {"parked": True},
        85: {"event": "alive"},
        100: {"event": "started"},
        110: {"event": "gate", "state": "disarmed"},
        120: {"event": "gate", "state": "stopped"},
    }
    texts = [json.dumps({"time": start + at} | line) for at, line in lines.items()]
    (person.folder / "history.jsonl").write_text("\n".join([*texts, "[]", '{"time": 17']))
    found = with_words(read_history([person], None, days=1, last=7))
    earlier, move, *_, total = history_lines(found)
    assert (
        "1 earlier event" in earlier and "p01  moved left: heard left (evidence: left 100 %" in move
    )
    assert total == (
        "p01: driven 2.0 s, still 18 s, parked 60 s, held 5.0 s (no headset 5.0 s); "
        "1 move, 1 emergency stop, 0 calls"
    )


async def test_history_is_bounded_and_does_not_bring_back_the_forgotten(monkeypatch):
    monkeypatch.setattr(history, "MOST_FILE_BYTES", 1000)
    person = stored("p01")
    async with Rig(recording={"person": "p01"}).running() as rig:
        kept = History(rig.daemon)
        for number in range(100):
            kept.note("choice", name=number)
            assert kept.write() is None
        assert sum(path.stat().st_size for path in person.folder.glob("history*")) <= 2000
        assert read_history([person], None, 1, 1)["events"][0]["name"] == 99
        kept.note("choice", name="late")
        person.forget()
        assert kept.write() is None and not person.exists


async def test_the_next_person_inherits_no_permission_parking_or_call():
    async with Rig(recording={"person": "p01"}, steering={"mode": "guided"}).running() as rig:
        daemon = rig.daemon
        await asyncio.sleep(5)
        daemon.operate("arm", "a test")
        rig.headset.present = False
        await asyncio.sleep(90)
        assert daemon.snapshot.call and daemon.snapshot.decision.parked
        recording = daemon.settings.recording.model_copy(update={"person": "p02"})
        await daemon.reconfigure(
            daemon.settings.model_copy(update={"recording": recording}), rig.model
        )
        await asyncio.sleep(90)
        status = daemon.status()
        assert (status["gate"], status["parked"], status["call"]) == ("disarmed", False, None)
        assert [path.name for path in daemon.state_folder.glob("[cdp]*[dg]")] == ["disarmed"]
