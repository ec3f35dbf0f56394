"""A web server on loopback that stands in for a chat service or a maintenance system."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple


class Request(NamedTuple):
    path: str
    headers: dict
    body: bytes


class WebServer(ThreadingHTTPServer):
    """It keeps its `requests`. `answer(request)` gives the status and the text."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.requests, self.taken, self.answer = [], [], lambda request: (200, "")
        self.address = f"127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def posted(self, path):
        """The JSON bodies that it has taken at a path."""
        return [json.loads(one.body) for one in self.taken[:] if one.path == path]

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.requests.append(request := Request(self.path, dict(self.headers), body))
        status, text = self.server.answer(request)
        if status < 300:
            self.server.taken.append(request)
        self.send_response(status)
        self.send_header("Content-Length", len(text.encode()))
        self.end_headers()
        self.wfile.write(text.encode())

    do_GET = do_POST

    def log_message(self, *_):
        pass
