from urllib.parse import urlsplit

import pytest

from bci_daemon.config.loading import load_settings
from bci_daemon.config.schema import ConsoleSettings
from bci_daemon.console.server import Access, read_token
from bci_daemon.errors import ConfigError
from tests.support.console import Console
from tests.support.page_client import PageClient, get

TOKEN = "correct-horse-battery"


@pytest.fixture
def console():
    with Console() as running:
        yield running


def test_by_default_it_is_off_and_on_loopback():
    assert (ConsoleSettings().enabled, ConsoleSettings().host) == (False, "127.0.0.1")


def test_the_page_may_load_nothing_from_elsewhere_nor_be_framed(console):
    status, headers, body = get(console.url)
    assert status == 200 and b"STOP" in body
    policy = dict(rule.split(maxsplit=1) for rule in headers["Content-Security-Policy"].split("; "))
    assert set(policy.values()) == {"'self'", "'none'"}
    assert policy["default-src"] == policy["frame-ancestors"] == "'none'"
    assert [get(console.url, path)[0] for path in ("/main.js", "/../server.py")] == [200, 404]


def test_another_sites_page_gets_no_connection(console):
    port = urlsplit(console.url).port
    renamed = {"Host": f"other.example:{port}", "Origin": f"http://other.example:{port}"}
    origins = [None, "null", "http://other.example", f"http://127.0.0.1:{port + 1}"]
    for headers in [renamed, *({"Origin": origin} for origin in origins)]:
        with PageClient(console.url, **headers) as page:
            assert page.status == 403, headers
    assert get(console.url, Host=renamed["Host"])[0] == 403


def test_a_tunnel_to_another_port_of_localhost_is_let_in(console):
    with PageClient(console.url, Host="localhost:9000", Origin="http://localhost:9000") as page:
        assert page.until()["gate"] == "disarmed"


@pytest.mark.parametrize(
    ("host", "with_token", "without"),
    [
        ("[::1]:8765", True, True),
        ("LOCALHOST", True, True),
        ("pi.local:8765", True, True),
        ("192.0.2.7:8765", True, False),
        ("localhost.other.example", False, False),
        ("127.0.0.1.other.example", False, False),
        ("other.example@localhost", False, False),
        ("[broken", False, False),
        ("", False, False),
    ],
)
def test_which_hosts_are_allowed(host, with_token, without):
    allowed = [Access(("Pi.local",), token).allows_host(host) for token in (TOKEN, None)]
    assert allowed == [with_token, without]


@pytest.mark.parametrize("host", ["0.0.0.0", "'::'", "127.0.0.2"])
def test_another_address_needs_a_token(tmp_path, host):
    (tmp_path / "bci.yaml").write_text(f"console:\n  enabled: true\n  host: {host}\n")
    with pytest.raises(ConfigError, match="token_file"):
        load_settings(tmp_path / "bci.yaml")


def test_without_the_token_nothing_is_told_or_done(tmp_path):
    (tmp_path / "token").write_text(TOKEN + "\n")
    with Console(console={"host": "127.0.0.2", "token_file": tmp_path / "token"}) as console:
        for wrong in ("", TOKEN[:-1], "ü" * 21, None):
            with PageClient(console.url, wrong) as page:
                page.send("stop", token=TOKEN)
                assert page.receive() == {"kind": "refused", "why": "token"}
                assert page.receive() is None
        with PageClient(console.url, TOKEN) as page:
            assert page.until()["gate"] == "disarmed"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_token_reads_the_same_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "token").write_text(f" {TOKEN}\r\n\r\n", encoding)
    assert read_token(ConsoleSettings(token_file=tmp_path / "token")) == TOKEN


@pytest.mark.parametrize("saved", ["", "short", f"{TOKEN}\n{TOKEN}", "x" * 5000])
def test_a_weak_or_odd_token_is_refused(tmp_path, saved):
    (tmp_path / "token").write_text(saved)
    with pytest.raises(ConfigError, match="16 to 256"):
        read_token(ConsoleSettings(token_file=tmp_path / "token"))
