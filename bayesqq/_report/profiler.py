"""The profiler's server. It runs on a thread of its own, and listens on loopback only."""

import asyncio
import sys
import threading
import webbrowser
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from importlib.util import find_spec
from typing import Any

from bayesqq import _checks as checks
from bayesqq._analysis.analysis import Analysis
from bayesqq._errors import InputError

_LOOPBACK = "127.0.0.1"
_LAST_PORT = 65_535


class Profiler:
    """A running profiler. A notebook shows it, and `url` opens it in a browser on this computer."""

    def __init__(self, analysis: Analysis, level: float, port: int, browser: bool | None) -> None:
        if checks.whole("port", port, least=0) > _LAST_PORT:
            raise InputError(f"port can be at most {_LAST_PORT}. Use 0 for any free one.")
        opens = "ipykernel" not in sys.modules if browser is None else checks.flag("browser", browser)
        if find_spec("bokeh") is None:
            raise InputError("The profiler needs Bokeh, which the extra `explore` installs: pip install bokeh")
        from bayesqq._report.profiler_page import ProfilerPage

        started: Future[tuple[int, Callable[[], Any]]] = Future()
        serving = _serve(partial(ProfilerPage, analysis, level), port, started)
        self._thread = threading.Thread(target=asyncio.run, args=(serving,), daemon=True)
        self._thread.start()
        try:
            port, self._stop = started.result()
        except OSError as error:
            raise InputError(f"Cannot listen on port {port}: {error.strerror}. Choose another, or 0 for any.") from None
        self.url = f"http://{_LOOPBACK}:{port}/"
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
        if self._thread.is_alive():
            self._stop()
            self._thread.join(5)

    def __repr__(self) -> str:
        return f"Profiler at {self.url}"

    def _repr_html_(self) -> str:
        return f'<iframe title="Profiler" src="{self.url}" style="width: 100%; height: 640px; border: 0"></iframe>'


async def _serve(page: Callable[[Any], Any], port: int, started: Future[tuple[int, Callable[[], Any]]]) -> None:
    """Only pages from this server may open its socket, so another site cannot read the fit."""
    from bokeh.application import Application
    from bokeh.application.handlers import FunctionHandler
    from bokeh.server.server import BaseServer
    from bokeh.server.tornado import BokehTornado
    from tornado.httpserver import HTTPServer
    from tornado.ioloop import IOLoop
    from tornado.netutil import bind_sockets

    try:
        sockets = bind_sockets(port, _LOOPBACK)
        port = sockets[0].getsockname()[1]
        origins = [f"{host}:{port}" for host in (_LOOPBACK, "localhost")]
        site = BokehTornado(
            Application(FunctionHandler(lambda document: page(document))), extra_websocket_origins=origins
        )
        listener = HTTPServer(site)
        listener.add_sockets(sockets)
        server = BaseServer(IOLoop.current(), site, listener)
        server.start()
    except Exception as error:  # it is raised in the caller's thread
        started.set_exception(error)
        return
    stopped = asyncio.Event()
    started.set_result((port, partial(asyncio.get_running_loop().call_soon_threadsafe, stopped.set)))
    await stopped.wait()
    listener.stop()
    await listener.close_all_connections()
