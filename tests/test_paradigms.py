import re
from pathlib import Path

import pytest

import bci_daemon
from bci_daemon.paradigms import definition_of
from bci_daemon.vocabulary import Paradigm

PACKAGE = Path(bci_daemon.__file__).parent


@pytest.mark.parametrize("name", Paradigm)
def test_each_name_has_a_definition_whose_parts_agree(name):
    paradigm = definition_of(name)
    assert paradigm.name is name
    assert set(paradigm.commands) <= set(paradigm.hints)
    assert {"default", paradigm.recommended_preset} <= set(paradigm.presets)


def test_no_other_code_tests_a_paradigms_name():
    """A message may still suggest one, as in `--paradigm ssvep`."""
    mention = re.compile(rf"""Paradigm\.[A-Z]|["'`]({"|".join(Paradigm)})["'`]""")
    found = [
        f"{path.relative_to(PACKAGE)}: {line.strip()}"
        for path in PACKAGE.rglob("*")
        if path.suffix in (".py", ".js", ".html")
        and path.relative_to(PACKAGE).parts[0] not in ("paradigms", "vocabulary.py")
        for line in path.read_text().splitlines()
        if mention.search(line)
    ]
    assert found == []
