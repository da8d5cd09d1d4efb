import time
import traceback
from types import SimpleNamespace

import pytest
import trustme
from structlog.testing import capture_logs

from bci_daemon.config.schema import CortexSettings
from bci_daemon.errors import ConfigError, DeviceError, UserError
from bci_daemon.pipeline.signal.arrival import Continuity
from bci_daemon.sources.cortex import access, connection, session
from bci_daemon.sources.cortex.access import find_credentials
from bci_daemon.sources.person import SimulatedPerson
from tests.support.cortex import HEADSET, CortexEmulator
from tests.support.source_reader import reading


@pytest.fixture(autouse=True)
def no_credentials_of_the_users(monkeypatch):
    for name in ("EMOTIV_CLIENT_ID", "EMOTIV_CLIENT_SECRET", "CREDENTIALS_DIRECTORY"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def server(tmp_path):
    person = SimulatedPerson(channels=("AF3", "T7", "Pz", "T8", "AF4"), rate_hz=128)
    with CortexEmulator(tmp_path, person.generate) as server:
        yield server


@pytest.fixture
def reader(server):
    with client(server) as reader:
        yield reader


def client(server, **settings):
    return reading("cortex", cortex=server.settings | settings)


def refusal(server, **settings):
    with client(server, **settings) as reader, pytest.raises(UserError) as caught:
        reader.open()
    return caught.value


def test_a_headset_is_looked_for_throughout_a_scan_and_connected(server, reader, monkeypatch):
    haste = 5
    fast_clock = SimpleNamespace(monotonic=lambda: haste * time.monotonic())
    monkeypatch.setattr(session, "time", fast_clock)
    server.headsets, server.out_of_sight, server.scan_s = {}, {HEADSET: "discovered"}, 20 / haste
    assert reader.open().name == HEADSET
    assert server.methods.count("controlDevice") == 2


def test_contact_and_battery_come_with_the_samples_and_contact_lapses(server, reader):
    server.contact_percent = 83
    reader.open()
    assert reader.until(lambda chunk: chunk.contact_percent == 83)[-1].battery_percent == 80
    server.contact_percent = None
    reader.until(lambda chunk: chunk.contact_percent == 0)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("fault", "value"), [("interpolating", True), ("counter_offset", 1e300)])
def test_invented_or_misnumbered_samples_count_as_lost(server, reader, fault, value):
    continuity = Continuity(reader.open())
    continuity.gaps(reader.read())
    setattr(server, fault, value)
    sent = server.sent
    while server.sent < sent + 10:
        time.sleep(0.01)
    setattr(server, fault, 0)
    reader.until(continuity.gaps)
    assert continuity.lost_samples


def test_an_app_waits_for_approval(server, reader):
    server.approved = False
    with pytest.raises(DeviceError, match="Approve the app"):
        reader.open()
    assert "requestAccess" in server.methods
    server.approved = True
    assert reader.open().name == HEADSET


@pytest.mark.parametrize("quota", [0, 1])
def test_reconnections_need_no_internet(server, reader, quota):
    server.quota = quota
    reader.open()
    reader.until(lambda _: server.quota >= 5)
    server.online = False
    for _ in range(5):
        server.drop()
        with pytest.raises(DeviceError, match="closed the connection"):
            reader.until_it_fails()
        assert reader.open().name == HEADSET


def test_an_expired_token_is_replaced(server, reader):
    server.quota = 10
    reader.open()
    reader.close()
    server.expired.update(server.tokens)
    assert reader.open().name == HEADSET
    assert server.methods.count("authorize") == 2


def test_the_token_is_renewed_while_streaming_and_a_failure_only_warns(server, reader, monkeypatch):
    monkeypatch.setattr(access, "_RENEW_S", 0.05)
    server.quota = 10
    reader.open()
    server.online = False
    reader.until(lambda _: len(server.tokens) >= 3)
    server.errors["generateNewToken"] = -1
    with capture_logs() as lines:
        reader.until(lambda _: lines)
    assert "cloud is out of reach" in lines[0]["reason"]


def test_no_session_is_debited_while_enough_are_left(server, reader):
    server.quota = 8
    reader.open()
    reader.chunks(30)
    assert server.quota == 7


def test_a_licence_with_few_sessions_gives_what_it_can(server, reader):
    server.most_debit = 1
    assert reader.open().name == HEADSET


@pytest.mark.parametrize("stream", ["eeg", "com"])
def test_an_app_that_needs_a_licence_is_told_to_register_another(server, stream):
    server.licensed, server.app_wants_eeg = False, True
    error = refusal(server, stream=stream)
    assert isinstance(error, ConfigError)
    assert "another app without EEG access" in error.cure


def test_a_licence_that_does_not_cover_the_api_is_named(server):
    server.errors["authorize"] = -32027
    assert "does not cover the API" in refusal(server).cause


@pytest.mark.parametrize("licensed", [True, False])
@pytest.mark.parametrize("code", [-32007, -32603, -1])
def test_a_subscription_that_fails_for_a_passing_reason_is_tried_again(server, code, licensed):
    server.errors["subscribe"], server.licensed = code, licensed
    error = refusal(server)
    assert isinstance(error, DeviceError)
    assert "licence" not in str(error)


def test_a_cortex_that_serves_another_user_says_so(server):
    server.user = "ben"
    assert "User=ben" in refusal(server).cure


def test_refused_raw_eeg_is_explained_with_the_offer_of_com(server):
    server.licensed = False
    error = refusal(server)
    assert isinstance(error, ConfigError)
    assert "refused raw EEG: the licence is not valid" in error.cause
    assert "source.cortex.stream to com" in error.cure


def test_raw_eeg_that_needs_no_licence_is_taken(server, reader):
    server.licensed, server.free_eeg = False, True
    reader.open()
    assert reader.read().samples_uv.size


def test_com_gives_every_guess_in_our_words(server):
    server.licensed, server.action = False, ("push", 0.7)
    with client(server, stream="com", profile="trained") as reader:
        info = reader.open()
        time.sleep(0.4)
        server.action = ("lift", 1.0)
        guesses = reader.until(lambda guess: guess.label == "rest")
    assert info.headset_commands == ("forward", "backward", "left", "right")
    assert (guesses[0].label, guesses[0].power) == ("forward", 0.7)
    assert guesses[-1].timestamp_s - guesses[0].timestamp_s == pytest.approx(
        (len(guesses) - 1) / 8, abs=0.1
    )


@pytest.mark.parametrize(
    ("loaded", "ours"), [(None, False), ("trained", True), ("trained", False), ("other", True)]
)
def test_the_named_profile_ends_up_loaded(server, loaded, ours):
    server.profile, server.profile_is_ours = loaded, ours
    with client(server, stream="com", profile="trained") as reader:
        reader.open()
    assert server.profile == "trained"


@pytest.mark.parametrize(
    ("loaded", "named", "told"),
    [(None, None, "No trained"), (None, "other", "'other'"), ("other", "trained", "Another app")],
)
def test_no_commands_are_taken_without_the_right_profile(server, loaded, named, told):
    server.profile = loaded
    assert told in refusal(server, stream="com", profile=named).cause


def test_a_dropped_profile_is_loaded_again(server):
    server.action = ("push", 0.7)
    with client(server, stream="com", profile="trained") as reader:
        reader.open()
        server.unload_profile()
        with pytest.raises(DeviceError, match="unloaded the profile"):
            reader.until_it_fails()
        reader.open()
        assert reader.read().label == "forward"


def test_several_headsets_must_be_told_apart(server):
    server.headsets["INSIGHT-2"] = "connected"
    assert f"{HEADSET}, INSIGHT-2" in refusal(server).cause
    with client(server, headset="insight-2") as reader:
        assert reader.open().name == "INSIGHT-2"


def test_no_headset(server, monkeypatch):
    monkeypatch.setattr(session, "_SCAN_S", 0.1)
    server.headsets = {}
    assert refusal(server).cause == "Cortex finds no headset"


def test_warnings_end_the_connection_if_they_concern_it(server, reader):
    for code, cause in {0: "stopped", 1: "closed", 3: "logged out", 103: "lost"}.items():
        reader.open()
        server.warn(142, "The scan has finished")
        server.unload_profile()  # raw EEG needs none
        server.warn(103, {"headsetId": "INSIGHT-2"})
        reader.chunks(10)
        server.warn(code)
        with pytest.raises(DeviceError, match=cause):
            reader.until_it_fails()


def test_every_error_has_its_code_and_a_cure_and_none_quotes_a_secret(server):
    for code in (*connection._ERRORS, -1):
        for method in ("authorize", "subscribe") if code == -1 else ("authorize",):
            server.errors = {method: code}
            error = refusal(server)
            assert f"(code {code})" in error.cause
            assert error.cure
            shown = "".join(traceback.format_exception(error)) + repr(error)
            assert not any(secret in shown for secret in (server.secret, *server.tokens))


@pytest.mark.parametrize("method", ["hasAccessRight", "authorize", "createSession", "subscribe"])
def test_an_undocumented_reply_is_explained(server, method):
    server.results[method] = [None]
    assert "not documented" in refusal(server).cause


@pytest.mark.parametrize("message", [{"eeg": [1], "time": 1}, {"dev": "text"}, 7])
def test_an_undocumented_sample_is_explained(server, reader, message):
    reader.open()
    server.broadcast([message])
    with pytest.raises(DeviceError, match="not documented"):
        reader.until_it_fails()


def test_a_stranger_is_never_sent_the_secret(server, tmp_path):
    trustme.CA().cert_pem.write_to_path(tmp_path / "other.pem")
    for ca_file in (tmp_path / "other.pem", None, tmp_path / "secret", tmp_path / "absent"):
        assert "source.cortex.ca_file" in refusal(server, ca_file=ca_file).cure
    assert server.methods == []


def test_a_launcher_that_is_not_running_is_waited_for(tmp_path):
    with CortexEmulator(tmp_path, SimulatedPerson().generate) as server:
        pass
    error = refusal(server)
    assert isinstance(error, DeviceError)
    assert "Start EMOTIV Launcher" in error.cure


def test_the_secret_comes_from_a_file_else_systemd_else_the_environment(tmp_path, monkeypatch):
    def secret(**settings):
        credentials = find_credentials(CortexSettings(client_id="app", **settings))
        assert credentials.client_secret.get_secret_value() not in repr(credentials)
        return credentials.client_secret.get_secret_value()

    with pytest.raises(ConfigError, match=r"cortex-client-secret.*EMOTIV_CLIENT_SECRET"):
        secret()
    monkeypatch.setenv("EMOTIV_CLIENT_SECRET", "exported")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    assert secret() == "exported"
    (tmp_path / "cortex-client-secret").write_text("loaded\n")
    assert secret() == "loaded"
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        (tmp_path / "file").write_text(" saved\r\n\r\n", encoding)
        assert secret(client_secret_file=tmp_path / "file") == "saved"


def test_a_secret_pasted_in_place_of_its_path_is_not_repeated():
    with pytest.raises(ConfigError) as caught:
        find_credentials(CortexSettings(client_id="app", client_secret_file="hunter2"))
    assert "hunter2" not in str(caught.value)
