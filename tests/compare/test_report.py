import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
import sklearn
from playwright.sync_api import sync_playwright

from bci_daemon.training.compare import compare_methods
from bci_daemon.training.options import CompareOptions
from bci_daemon.training.report import drawing
from bci_daemon.training.report.figures import inter_trial_coherence
from bci_daemon.training.report.measures import SPECTRUM_HZ, WAVE_S, measure, reliance_of
from bci_daemon.training.report.page import write_report
from bci_daemon.training.validation.trials import find_trials
from tests.support.drift import CHANNELS, WORDS, cued, planted, rounds, takes, with_rhythms
from tests.support.files import write_edf

QUICK = CompareOptions(("rhythm-similarity",), jobs=1)
ODD_WORDS = ("تفاحة", "<script>alert(1)</script>")


def wave_on(row, hz, size_uv):
    return lambda time_s: size_uv * np.outer(np.eye(4)[row], np.sin(2 * np.pi * hz * time_s))


def test_the_page_is_whole_in_a_browser_and_words_stay_text(bci, tmp_path):
    rng = np.random.default_rng(0)
    recording = with_rhythms(cued(rng, rounds(rng, 10, words=ODD_WORDS)), ODD_WORDS)
    path = write_edf(recording, tmp_path / "<b>run.edf")
    result = bci("report", path, "--methods", "rhythm-similarity", "--jobs", 1, cwd=tmp_path)
    assert (result.returncode, result.stdout) == (0, "report.html\n")
    report = tmp_path / "report.html"
    assert report.stat().st_mode & 0o077 == 0
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium, args=["--disable-background-networking"]
        )
        page, requests = browser.new_page(viewport={"width": 400, "height": 800}), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(report.as_uri(), timeout=120_000)
        assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]
        assert page.locator("section").count() == 8
        assert page.locator("script, .missing").count() == 0
        assert "beats chance" in page.inner_text(".verdict")
        assert "<b>run.edf" in page.inner_text("#quality")
        assert set(page.locator("#spectra bdi").all_inner_texts()) == {*ODD_WORDS, "rest"}
        assert "--methods rhythm-similarity --jobs 1" in page.inner_text("footer")
        assert page.evaluate("[...document.images].every(i => i.naturalWidth && i.alt)")
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_a_recording_is_not_overwritten_by_the_page(bci, tmp_path):
    path = tmp_path / "run.edf"
    path.write_bytes(b"precious")
    result = bci("report", path, "--out", path)
    assert result.returncode == 1 and "is not an HTML page" in result.stderr
    assert path.read_bytes() == b"precious"


def page_of(tmp_path, recordings):
    write_report(recordings, ("inner",), QUICK, tmp_path / "page.html")
    return (tmp_path / "page.html").read_text(encoding="utf-8")


def test_the_page_gives_each_person_and_keeps_their_own_words(tmp_path):
    rng, words = np.random.default_rng(0), ("up", "down")
    people = [cued(rng, rounds(rng, 4, words=words), "run", CHANNELS[:2], person=p) for p in "ab"]
    page = page_of(tmp_path, people)
    assert re.search(r"<bdi>b</bdi></th><td>8</td><td>[\d.]+ %", page)
    assert "<bdi>up</bdi>" in page and "forward" not in page
    assert f"scikit-learn {sklearn.__version__}" in page


def test_a_refused_comparison_leaves_the_other_parts(tmp_path):
    unplaced = ("E1", "E2", "E3", "E4")
    recordings = [replace(r, channels=unplaced) for r in takes(np.random.default_rng(0), WORDS)]
    page = page_of(tmp_path, recordings)
    assert "only one take of each" in page
    assert "Fewer than four channels have names" in page
    assert "Takes have no such second" in page
    assert "Power spectrum of each word" in page


def test_a_recording_without_cues_still_shows_its_quality_and_spectrum(tmp_path):
    recording = cued(np.random.default_rng(0), WORDS)
    samples_uv = recording.samples_uv * [[1], [0], [1], [1]]
    page = page_of(tmp_path, [replace(recording, events=(), samples_uv=samples_uv)])
    assert "no cues" in page
    assert "C3 flat (100.0 %)" in page
    assert "Power spectrum of each word" in page


def test_conditions_are_drawn_side_by_side_and_only_the_inner_one_is_compared(tmp_path):
    rng = np.random.default_rng(0)
    runs = []
    for condition in ("inner", "spoken"):
        run = cued(rng, rounds(rng, 6, words=WORDS[:2]), condition, CHANNELS[:2], rest=False)
        runs.append(replace(run, events=tuple(replace(e, condition=condition) for e in run.events)))
    page = page_of(tmp_path, runs)
    assert "Condition: inner" in page and "Condition: spoken" in page
    assert "12 of 12 trials" in page


@pytest.mark.parametrize(
    ("row", "hz", "size_uv", "strongest", "suspect"),
    [
        (0, 2, 30, ("Fz", "delta"), "the eyes"),
        (1, 38, 6, ("C3", "gamma"), "the jaw"),
        (3, 11, 30, ("Oz", "alpha"), None),
    ],
)
def test_what_a_model_leans_on_is_found(row, hz, size_uv, strongest, suspect):
    rng = np.random.default_rng(0)
    recording = cued(rng, rounds(rng, 12, words=("left", "right")), rest=False)
    comparison = compare_methods([planted(recording, {"left": wave_on(row, hz, size_uv)})], QUICK)
    reliance = reliance_of(comparison, "rhythm-similarity")
    assert reliance.strongest(1) == [strongest]
    assert [suspect in text for text in reliance.suspicions()] == [True] * bool(suspect)


def test_a_wave_that_follows_the_cue_shows_in_spectrum_potential_and_coherence():
    recording = planted(cued(np.random.default_rng(0), ["left"] * 30), {"left": wave_on(1, 10, 40)})
    epochs = measure([t for t in find_trials([recording]).items if t.word == "left"], CHANNELS)
    power = np.mean([10 ** (epoch.power_db[1] / 10) for epoch in epochs], axis=0)
    assert SPECTRUM_HZ[power.argmax()] == 10
    assert power[8:11].sum() == pytest.approx(40**2 / 2, rel=0.1)
    waves_uv = np.array([epoch.wave_uv for epoch in epochs], float)
    expected_uv = 40 * np.sin(20 * np.pi * WAVE_S) * (WAVE_S > 0)
    assert np.std(waves_uv[:, 1].mean(axis=0) - expected_uv) < 4
    at_10_hz = inter_trial_coherence(waves_uv[:, 1:2])[10 - 3]
    assert at_10_hz[np.isclose(WAVE_S, 0.5)] > 0.9 > 0.5 > at_10_hz[np.isclose(WAVE_S, -0.5)]


def test_electrodes_are_placed_by_the_system_that_names_them():
    fz, c3, cz = drawing.places(["Fz", "C3", "Cz"]).values()
    assert fz[1] > 0.35 and c3[0] < -0.35 and np.allclose(cz, 0, atol=0.01)
    assert drawing.places(["A1", "A2", "B5", "C3"])[3][0] > 0  # BioSemi's C3 is on the right
