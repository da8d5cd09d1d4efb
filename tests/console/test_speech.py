"""What the driver is told, and when."""

import asyncio
import re
from contextlib import asynccontextmanager
from dataclasses import replace

import pytest

from bci_daemon.calibration.flicker import WARNING
from bci_daemon.config.schema import Language, Settings
from bci_daemon.console import driver_view as views
from bci_daemon.console.driver_view import Phrase, cue_for, driver_view, phrase_table
from bci_daemon.console.speaker import Narrator
from bci_daemon.paradigms import definitions
from bci_daemon.pipeline.control.gate import Origin
from bci_daemon.pipeline.control.menu import ITEM_NAMES
from bci_daemon.reasons import Kind, Reason
from bci_daemon.service.calls import Caller
from bci_daemon.vocabulary import COMMANDS, Paradigm
from tests.support.console import Console
from tests.support.daemon import wait_for
from tests.support.flashing import flash_model
from tests.support.maze import in_the_maze
from tests.support.rig import in_virtual_time
from tests.support.toy import toy_model

LANGUAGES = Language.__args__


def test_every_reason_item_call_and_cue_has_words():
    needed = {
        *(f"reason.{kind.key}" for kind in Kind),
        *(f"item.{name}" for name in ITEM_NAMES),
        *(f"call.{cause}" for cause in Caller),
        *(f"cue.imagine.{command}" for command in COMMANDS),
        *(f"cue.task.{task}" for paradigm in definitions() for task in paradigm.tasks),
    }
    for script in views._TABLE.parent.glob("*"):
        needed |= set(re.findall(r'"(screen\.\w+)"', script.read_text()))
    assert needed - phrase_table().keys() == set(), "add these to console/page/phrases.json"


def test_every_phrase_is_whole_in_every_language():
    for key, entry in phrase_table().items():
        if isinstance(entry, str):
            assert entry in phrase_table(), key
            continue
        assert tuple(entry) == LANGUAGES, key
        assert len({(text.count("{}"), text.count("\n")) for text in entry.values()}) == 1, key
        assert not re.search("[A-Za-z]", entry["ar"]), key


def test_the_pages_give_the_same_warning_as_the_terminal():
    assert Phrase("warning.text").text("en") == WARNING


@pytest.mark.parametrize(
    ("facts", "shown"),
    [
        ({"paradigm": Paradigm.INNER_SPEECH, "labels": {"left": "شمال"}}, "piensa «شمال»"),
        ({"paradigm": Paradigm.INNER_SPEECH, "levels": "known"}, "piensa «left»"),
        ({"paradigm": Paradigm.INNER_SPEECH, "levels": None}, "piensa «links»"),
        ({"paradigm": Paradigm.INNER_SPEECH, "tasks": {"left": "sing"}}, "canta «left»"),
        ({"paradigm": Paradigm.INNER_SPEECH, "tasks": {"left": "Count sheep"}}, "Count sheep"),
        ({}, "puño izquierdo"),
        ({"labels": {"left": "feet"}}, "feet"),
        ({"switch_words": ("right", "left")}, "puño derecho"),
        ({"paradigm": Paradigm.EYES_CLOSED}, "cierra los ojos"),
    ],
)
def test_the_cue_is_what_the_person_did_in_calibration(facts, shown):
    card = toy_model().card.model_copy(update=facts)
    settings = Settings(calibration={"words": {"links": "left"}})
    assert cue_for("left", card, settings).text("es") == shown


def virtual_time(test):
    return lambda: in_virtual_time(test())


@asynccontextmanager
async def narrated():
    """The daemon in the maze, with all that a narrator says about it in `said`."""
    async with in_the_maze({"mode": "guided"}) as world:
        daemon, narrator, world.said = world.daemon, Narrator(), []

        async def listen():
            while True:
                await asyncio.sleep(0.1)
                snapshot, now_s = daemon.snapshot, asyncio.get_running_loop().time()
                view = driver_view(snapshot, daemon.settings)
                if utterance := narrator.follow(snapshot, view, None, now_s):
                    world.said.append(", ".join(part.text("en") for part in utterance.phrases))

        listening = asyncio.create_task(listen())
        yield world
        listening.cancel()


@virtual_time
async def test_an_offer_names_the_word_that_gets_it():
    async with narrated() as world:
        await asyncio.sleep(25)
        assert "more, think “left”" in world.said


@virtual_time
async def test_the_menu_is_read_out_and_only_lasting_trouble_is_told():
    async with narrated() as world:
        await asyncio.sleep(9)
        assert "forward" in world.said[0]
        for lasts_s, times_told in [(1, 0), (10, 1)]:
            world.daemon.inhibit(Origin.SETTINGS, Reason(Kind.CLENCH))
            await asyncio.sleep(lasts_s)
            world.daemon.inhibit(Origin.SETTINGS, None)
            await asyncio.sleep(3)
            assert sum("The brake is on" in text for text in world.said) == times_told
        world.daemon.operate("stop", "a test")
        await asyncio.sleep(0.3)
        assert world.said[-1].startswith("Emergency stop")


@virtual_time
async def test_trouble_that_keeps_changing_its_name_is_told_once():
    for each_s in (1, 3):
        async with narrated() as world:
            await asyncio.sleep(9)
            world.said.clear()
            for kind in 3 * [Kind.FLAT, Kind.RAILED]:
                world.daemon.inhibit(Origin.SETTINGS, Reason(kind, "C3"))
                await asyncio.sleep(each_s)
            assert world.said == [Phrase("reason.flat").text("en")]


@virtual_time
async def test_a_clench_is_advised_only_where_it_brakes():
    async with narrated() as world:
        await world.driver.choose("forward")
        snapshot, settings = world.daemon.snapshot, world.daemon.settings
    for commands, brakes in [((), True), (("push",), False)]:
        info = replace(snapshot.headset.info, headset_commands=commands)
        view = driver_view(
            replace(snapshot, headset=replace(snapshot.headset, info=info)), settings
        )
        headline = Phrase(view.headline).text("en")
        assert headline.startswith("On the way")
        assert ("Clench" in headline) == brakes


@virtual_time
async def test_someone_who_counts_flashes_is_told_their_own_way_to_wake():
    model = flash_model()
    async with narrated() as world:
        awake = replace(world.daemon.snapshot, model=model)
    narrator = Narrator()
    for snapshot in (awake, replace(awake, decision=replace(awake.decision, parked=True))):
        said = narrator.follow(snapshot, driver_view(snapshot, Settings()), None, 0)
    assert "count the flashes" in said.phrases[0].text("en")


@virtual_time
async def test_parked_it_is_silent_even_in_trouble_but_a_call_repeats_until_answered():
    async with narrated() as world:
        await world.driver.choose("park")
        await asyncio.sleep(1)
        assert world.said[-1].startswith("Parked")
        world.said.clear()
        await asyncio.sleep(15)
        world.daemon.inhibit(Origin.SETTINGS, Reason(Kind.CLENCH))
        await asyncio.sleep(5)
        world.daemon.inhibit(Origin.SETTINGS, None)
        assert world.said == []
        await world.driver.choose("help")
        assert world.said[:2] == ["1", "wake"]
        await asyncio.sleep(15)
        assert world.said.count("Help is needed") == 3
        world.said.clear()
        world.daemon.answer_call()
        await asyncio.sleep(10)
        assert world.said == ["A helper has heard your call"]


@pytest.mark.parametrize(("name", "flags"), [("speak", ""), ("espeak-ng", "-v es ")])
def test_the_program_is_told_the_language_and_newer_words_cut_it_short(tmp_path, name, flags):
    said, program = tmp_path / "said", tmp_path / name
    program.write_text(f'#!/bin/sh\necho "$BCI_LANGUAGE: $*" >> {said}\nsleep 100\n')
    program.chmod(0o700)
    switch = toy_model(commands=("rest", "select", "select", "select"))
    speaking = {"enabled": True, "speak_with": str(program), "language": "es"}
    with Console(switch, console=speaking, steering={"scan_s": 1.5}) as console:
        console.until(reason="ready")
        console.call(console.daemon.operate, "arm", "a test")
        expected = f"es: {flags}adelante\nes: {flags}izquierda\n"
        wait_for(lambda: said.exists() and expected in said.read_text())
        assert "speak" not in str(console.status()["warnings"])
