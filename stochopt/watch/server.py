"""Serves one page, on loopback, to this machine's own names."""

import errno
import re
import socket
import socketserver
import sys
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler

from ..core.errors import InvalidValue

HELD = "Stochopt-Report"  # the header in which the page's script names the report that it has
_LOOPBACK = "127.0.0.1"
# A page from elsewhere can point its own name at loopback, but then sends that name. The port is free: a tunnel's
# may differ from ours.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost\.?|\[::1\])(:[0-9]{1,5})?", re.IGNORECASE)
_IDLE_SECONDS = 20.0  # after which a connection that neither sends nor takes anything is closed
_PIECE = 2**16  # bytes sent at once, so that the time-out spares a reader who is only slow
_LAST_PORT = 65535

PageSource = Callable[[str | None], str]  # it gets that header


class Server(socketserver.ThreadingTCPServer):
    """Each connection has a thread, so an idle one holds up no other."""

    daemon_threads = True
    request_queue_size = 128
    allow_reuse_address = sys.platform != "win32"  # there it would let two servers share a port

    def __init__(self, page: PageSource, port: int | None) -> None:
        if port is not None and not 0 <= port <= _LAST_PORT:
            raise InvalidValue(f"The port must be from 0 to {_LAST_PORT}, not {port}.")
        self.page = page
        try:
            super().__init__((_LOOPBACK, port or 0), _Handler)
        except OSError as error:
            cause = "is in use" if error.errno == errno.EADDRINUSE else f"cannot be used ({error.strerror})"
            raise InvalidValue(f"Port {port or 0} {cause}. Choose another, or leave --port out.") from None

    def server_bind(self) -> None:
        if sys.platform == "win32":
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_EXCLUSIVEADDRUSE, 1)
        super().server_bind()

    @property
    def address(self) -> str:
        return f"http://{_LOOPBACK}:{self.server_address[1]}/"

    def handle_error(self, request: object, client_address: object) -> None:
        if not isinstance(sys.exception(), OSError):  # a browser that has gone away is no news
            super().handle_error(request, client_address)  # type: ignore[arg-type]


class _Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = _IDLE_SECONDS

    def parse_request(self) -> bool:
        """False if the request is answered already."""
        if not super().parse_request():
            return False
        hosts = self.headers.get_all("Host", [])
        if len(hosts) != 1 or not _OWN_HOST.fullmatch(hosts[0].strip()):
            self._send(HTTPStatus.FORBIDDEN, "text/plain", f"Only {_LOOPBACK} and localhost are served.\n")
        elif self.command not in ("GET", "HEAD"):
            self._send(HTTPStatus.METHOD_NOT_ALLOWED, "text/plain", "The page can only be read.\n")
        elif self.path != "/":
            self._send(HTTPStatus.NOT_FOUND, "text/plain", "There is only one page, at /.\n")
        else:
            return True
        return False

    def do_GET(self) -> None:
        self._send(HTTPStatus.OK, "text/html", self.server.page(self.headers.get(HELD)))

    do_HEAD = do_GET

    def _send(self, status: HTTPStatus, kind: str, text: str) -> None:
        body = text.encode(errors="replace")
        self.send_response(status)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Allow", "GET, HEAD")
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Content-Security-Policy", "frame-ancestors 'none'")
        self.end_headers()
        if self.command != "HEAD":
            for start in range(0, len(body), _PIECE):
                self.wfile.write(body[start : start + _PIECE])

    def version_string(self) -> str:
        return "stochopt"

    def log_message(self, format: str, *args: object) -> None:
        """A page asks every second, which would flood the terminal."""
