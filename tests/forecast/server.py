"""A stand-in for a provider, on loopback."""

import threading
import time
from collections import namedtuple
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

Seen = namedtuple("Seen", "path headers time")


def reply(body="", status=200, **headers):
    """A header that is None is left out. Without Content-Length, the body ends where the connection does."""
    data = body.encode() if isinstance(body, str) else body

    def answer(handler):
        handler.send_response(status)
        for name, value in ({"Content_Length": len(data)} | headers).items():
            if value is not None:
                handler.send_header(name.replace("_", "-"), value)
        handler.end_headers()
        handler.wfile.write(data)

    return answer


def hang(handler):
    handler.server.closing.wait(60)


def drip(handler):
    reply(Content_Length=1000)(handler)
    for _ in range(1000):
        if handler.server.closing.wait(0.05):
            return
        handler.wfile.write(b" ")


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.seen.append(Seen(self.path, self.headers, time.monotonic()))
        with suppress(OSError):
            self.server.answer(self)

    def log_message(self, *_):
        pass


class Provider(ThreadingHTTPServer):
    def __init__(self, answer):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.answer, self.seen, self.closing = answer, [], threading.Event()
        self.url = f"http://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()
