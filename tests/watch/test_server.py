"""The server gives its one page to this machine's names, and nothing else."""

import contextlib
import http.client
import re
import signal
import socket
import subprocess
import urllib.request
from pathlib import Path

import pytest
from support import STOCHOPT, needs_posix
from watched_pages import serving

PAGE = "the page é"


@pytest.fixture
def server():
    with serving(lambda held: PAGE) as server:
        yield server


def answer(server, method="GET", path="/", hosts=("127.0.0.1",)):
    with contextlib.closing(http.client.HTTPConnection(*server.server_address, timeout=10)) as connection:
        connection.putrequest(method, path, skip_host=True)
        for host in hosts:
            connection.putheader("Host", host)
        connection.endheaders()
        response = connection.getresponse()
        return response.status, response.read().decode()


def test_only_the_page_is_served_and_only_read(server):
    Path("study.toml").write_text("secret")
    assert server.server_address[0] == "127.0.0.1"
    assert answer(server) == (200, PAGE) and answer(server, "HEAD") == (200, "")
    for path in ("/study.toml", "/../study.toml", "/?file=study.toml", "/favicon.ico", "/index.html"):
        assert answer(server, path=path)[0] == answer(server, "HEAD", path)[0] == 404
    for method in ("POST", "PUT", "DELETE", "OPTIONS", "PATCH", "BREW"):
        assert answer(server, method)[0] == 405


def test_a_foreign_host_is_refused_and_a_tunnel_is_not(server):
    for host in ("localhost:9000", "LOCALHOST", "127.0.0.1:80", "[::1]:9000"):
        assert answer(server, hosts=[host]) == (200, PAGE)
    foreign = ["example.test", "localhost.example.test", "127.0.0.1.example.test:80", "localhost@example.test", ""]
    for hosts in [*([host] for host in foreign), [], ["localhost", "example.test"]]:
        status, text = answer(server, hosts=hosts)
        assert status == 403 and PAGE not in text


def test_idle_slow_and_broken_connections_hold_up_nobody(capfd, monkeypatch):
    large = "x" * 20_000_000
    with serving(lambda held: large) as server, contextlib.ExitStack() as stack:
        for sent in [b""] * 20 + [b"GET / HT", b"\xff\x00\r\n\r\n", b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n"]:
            stack.enter_context(socket.create_connection(server.server_address)).sendall(sent)
        assert answer(server) == (200, large)
        monkeypatch.setattr("stochopt.watch.server._Handler.timeout", 0.05)
        assert stack.enter_context(socket.create_connection(server.server_address, timeout=10)).recv(1) == b""
    assert capfd.readouterr() == ("", "")


def test_a_port_in_use_and_other_bad_input(server, cli, monkeypatch):
    monkeypatch.setattr("gc.freeze", lambda: None)
    assert "There is no study file" in cli("watch", "study.toml")[2]
    Path("study.toml").write_text("[parameters]\na = [0, 1]")
    port = server.server_address[1]
    status, out, err = cli("watch", "study.toml", "--port", port)
    assert (status, out) == (2, "") and f"Port {port} is in use" in err
    for port in (-1, 65536):
        assert "from 0 to 65535" in cli("watch", "study.toml", "--port", port)[2]


@needs_posix
def test_the_command_prints_its_address_and_ends_cleanly():
    Path("study.toml").write_text("[parameters]\na = [0, 1]")
    with subprocess.Popen(
        [*STOCHOPT, "watch", "study.toml"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job would ignore it
    ) as watch:
        try:
            address = watch.stdout.readline().strip()
            port = re.fullmatch(r"http://127\.0\.0\.1:(\d+)/", address)[1]
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address) as response:
                assert "has not begun" in response.read().decode()
            with socket.create_connection(("127.0.0.1", int(port))):
                watch.send_signal(signal.SIGINT)
                assert watch.wait(10) == 0 and len(watch.stderr.read().splitlines()) == 1
        finally:
            watch.kill()
    assert [path.name for path in Path().iterdir()] == ["study.toml"]
