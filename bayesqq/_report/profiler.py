"""The profiler's server. It runs on a thread of its own, listens on loopback only, and answers only its own page."""

import json
import secrets
import sys
import threading
import webbrowser
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import TYPE_CHECKING, Any

from bayesqq import _checks as checks
from bayesqq._analysis.analysis import Analysis
from bayesqq._errors import InputError, quiet

if TYPE_CHECKING:
    from bayesqq._report.profiler_page import ProfilerPage

_LOOPBACK = "127.0.0.1"
_OWN_HOSTS = (_LOOPBACK, "localhost", "[::1]")  # at any port, since one may be forwarded
_LAST_PORT = 65_535
_MOST_BYTES = 1_000_000  # of a question


class Profiler:
    """A running profiler. A notebook shows it, and `url` opens it in a browser on this computer."""

    def __init__(self, analysis: Analysis, level: float, port: int, browser: bool | None) -> None:
        if checks.whole("port", port, least=0) > _LAST_PORT:
            raise InputError(f"port can be at most {_LAST_PORT}. Use 0 for any free one.")
        opens = "ipykernel" not in sys.modules if browser is None else checks.flag("browser", browser)
        from bayesqq._report.profiler_page import ProfilerPage  # it loads matplotlib

        page = ProfilerPage(analysis, level)
        try:
            self._server = _Server(port, page)
        except OSError as error:
            raise InputError(f"Cannot listen on port {port}: {error.strerror}. Choose another, or 0 for any.") from None
        self._thread = threading.Thread(target=self._server.serve_forever, args=(0.1,), daemon=True)
        self._thread.start()
        self.url = f"http://{_LOOPBACK}:{self._server.server_address[1]}/"
        if opens:
            webbrowser.open(self.url)

    def wait(self) -> None:
        """Keep serving until the program is interrupted."""
        try:
            while self._thread.is_alive():
                self._thread.join(0.5)
        finally:
            self.stop()

    def stop(self) -> None:
        """Stop serving, and free the port."""
        self._server.shutdown()
        self._server.server_close()
        self._thread.join()

    def __repr__(self) -> str:
        return f"Profiler at {self.url}"

    def _repr_html_(self) -> str:
        style = "width: 100%; height: 640px; border: 0"
        return f'<iframe title="Profiler" src="{self.url}" allow="clipboard-write" style="{style}"></iframe>'


class _Server(ThreadingHTTPServer):
    """A question must quote the `token` in the page. So neither another site nor an earlier fit's page is answered."""

    allow_reuse_address = sys.platform != "win32"  # where it would let two servers share a port

    def __init__(self, port: int, page: "ProfilerPage") -> None:
        self.page, self.token, self.lock = page, secrets.token_hex(), threading.Lock()
        super().__init__((_LOOPBACK, port), _Handler)


class _Handler(BaseHTTPRequestHandler):
    server: _Server

    def do_GET(self) -> None:
        if self._is_refused():
            return
        if self.path.partition("?")[0] != "/":
            return self.send_error(HTTPStatus.NOT_FOUND)
        self._send(HTTPStatus.OK, "text/html", self.server.page.html(self.server.token))

    def do_POST(self) -> None:
        if self._is_refused():
            return
        try:
            asked = json.loads(self.rfile.read(min(max(int(self.headers["Content-Length"]), 0), _MOST_BYTES)))
            if asked.pop("token") != self.server.token:
                raise InputError("This page is from an earlier profiler. Reload it.")
            with self.server.lock, quiet():
                status, answer = HTTPStatus.OK, self.server.page.answer(**asked)
        except InputError as error:
            status, answer = HTTPStatus.BAD_REQUEST, {"error": str(error)}
        except Exception as error:  # the page must say so, and the user's notebook must not fill with tracebacks
            status, answer = HTTPStatus.INTERNAL_SERVER_ERROR, {"error": f"The prediction failed: {error!r}"}
        self._send(status, "application/json", json.dumps(answer))

    def handle(self) -> None:
        with suppress(ConnectionError):  # the tab was closed
            super().handle()

    def log_message(self, format: str, *args: Any) -> None:
        """Nothing is logged."""

    def _is_refused(self) -> bool:
        """A site may point a name of its own at this computer, so the host is checked as well as the origin."""
        host = self.headers.get("Host", "")
        is_own = host in _OWN_HOSTS or host.rpartition(":")[0] in _OWN_HOSTS
        if is_own and self.headers.get("Origin", f"http://{host}") == f"http://{host}":
            return False
        self.send_error(HTTPStatus.FORBIDDEN)
        return True

    def _send(self, status: HTTPStatus, kind: str, text: str) -> None:
        policy = f"default-src 'none'; script-src 'nonce-{self.server.token}'; style-src 'unsafe-inline'"
        self.send_response(status)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body := text.encode())))
        self.send_header("Content-Security-Policy", f"{policy}; connect-src 'self'; img-src data:")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        self.wfile.write(body)
