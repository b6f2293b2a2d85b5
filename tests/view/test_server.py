import json
import signal
import subprocess
import sys
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from waketrack import SettingsError, explore
from waketrack.view import answers, explorer

pytest.importorskip("bokeh")


@pytest.fixture(scope="module")
def served(tracked):
    with explore(tracked, browser=False) as running:
        yield running


def get(address, path, method="GET", **headers):
    """From the test's own server, whatever the headers claim."""
    with closing(HTTPConnection(urlsplit(address).netloc, timeout=60)) as connection:
        connection.request(
            method, path, headers={key.replace("_", "-"): value for key, value in headers.items()}
        )
        response = connection.getresponse()
        return response.status, response.read(), response.headers


def test_it_listens_on_loopback_and_its_page_may_load_nothing_else(served):
    assert served._server.socket.getsockname()[0] == "127.0.0.1"
    status, page, headers = get(served.address, "/")
    assert status == 200 and b"//" not in page
    assert "default-src 'none'; script-src 'self';" in headers["Content-Security-Policy"]


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:8000", "Origin": "http://localhost:8000"}, 200),
        ({"Sec_Fetch_Site": "same-origin"}, 200),
        ({"Host": "other.example"}, 403),
        ({"Host": "127.0.0.1.other.example"}, 403),
        ({"Host": "localhost:80@other.example"}, 403),
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec_Fetch_Site": "cross-site", "Sec_Fetch_Dest": "document"}, 403),
        ({"Sec_Fetch_Site": "same-site"}, 403),
    ],
)
def test_only_its_own_page_may_ask(served, headers, status):
    assert get(served.address, "/campaign", **headers)[0] == status


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("/wake.nc", 404),
        ("/../campaign.toml", 404),
        ("/page/index.html", 404),
        ("/scene", 400),
        ("/scene?block=a", 400),
        ("/scene?block=0&x=nan", 400),
        ("/scene?block=0&file=wake.nc", 400),
        ("/scene?block=-1", 422),
        ("/scene?block=4", 422),
        ("/scene?block=3&snapshot=999&x=1e30&elevation=-400&turbine=7", 200),
    ],
)
def test_nothing_else_is_served(served, path, status):
    assert get(served.address, path)[0] == status
    assert get(served.address, path, "POST")[0] == 501


def test_a_port_in_use_is_named(served, tracked):
    with pytest.raises(SettingsError, match=r"port \d+ cannot be used"):
        explore(tracked, port=urlsplit(served.address).port, browser=False)


def test_without_bokeh_the_extra_is_named(cli, tracked, monkeypatch):
    monkeypatch.setattr(explorer, "find_spec", lambda _: None)
    done = cli("view", tracked)
    assert done.code == 2 and 'pip install "waketrack[view]"' in done.stderr


def test_a_large_log_is_read_while_the_pictures_are_shown(tracked, monkeypatch):
    monkeypatch.setattr(answers, "_QUICK_BYTES", 0)
    with explore(tracked, browser=False) as running:
        assert json.loads(get(running.address, "/timeline")[1])["waiting"]
        assert "Vane" not in dict(json.loads(get(running.address, "/scene?block=0")[1])["facts"])
        running._answers._logs.result(120)
        assert "Vane" in dict(json.loads(get(running.address, "/scene?block=0")[1])["facts"])


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a signal")
def test_the_command_prints_its_address_and_serves_until_stopped(tracked):
    command = [sys.executable, "-m", "waketrack", "view", tracked, "--no-browser", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            lines = "".join(iter(process.stdout.readline, "}\n") if process.stdout.readline() else ())
            assert get(json.loads(f"{{{lines}}}")["address"], "/")[0] == 200
        finally:
            process.send_signal(signal.SIGTERM)
        assert process.communicate(timeout=60) == ("", "") and process.returncode == 0
