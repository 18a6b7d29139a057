import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import pytest

from torch_qfavar.data.downloads import fetch, providers, retrieve


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        parts = urlsplit(self.path)
        query = dict(parse_qsl(parts.query))
        request = SimpleNamespace(url=self.path, path=parts.path, query=query, headers=self.headers)
        self.server.requests.append(request)
        reply = self.server.answer(request)
        status, body, headers = reply if isinstance(reply, tuple) else (200, reply, {})
        body = body.encode() if isinstance(body, str) else body
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **headers}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def serve():
    """Starts a local server. `answer` takes a request to a body, or to (status, body, headers)."""
    servers = []

    def serve(answer=None, tls=None):
        servers.append(server := ThreadingHTTPServer(("127.0.0.1", 0), Handler))
        if tls is not None:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        server.answer, server.requests = answer, []
        server.url = f"http{'s' * bool(tls)}://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.005,), daemon=True).start()
        return server

    yield serve
    for server in servers:
        server.shutdown()
        server.server_close()


@pytest.fixture(autouse=True)
def web(serve, monkeypatch, tmp_path):
    """It stands in for every provider, each under its name. Pauses are noted, and take no time."""
    server = serve()
    for name in providers.PROVIDERS:
        monkeypatch.setenv(f"QFAVAR_{name.upper()}_URL", f"{server.url}/{name}/sdmx")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("FRED_API_KEY", "abcdefghijklmnopqrstuvwxyz123456")
    monkeypatch.chdir(tmp_path)
    server.pauses = []
    for module in (fetch, retrieve):
        clock = SimpleNamespace(**vars(module.time) | {"sleep": server.pauses.append})
        monkeypatch.setattr(module, "time", clock)
    return server
