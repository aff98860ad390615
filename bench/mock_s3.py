"""A mock S3 server on loopback, which counts requests and can fail or delay them."""

import contextlib
import io
import logging
import threading
import time
from collections import Counter

import fsspec

ENVIRONMENT = {"AWS_EC2_METADATA_DISABLED": "true", "AWS_MAX_ATTEMPTS": "1"}


class Server:
    def __init__(self):
        from moto.moto_server.werkzeug_app import DomainDispatcherApplication, create_backend_app

        self.app = DomainDispatcherApplication(create_backend_app)
        self.requests, self.latency, self._lock = Counter(), 0.0, threading.Lock()
        self.fault = lambda method, path: None  # or a status and an S3 error code

    def __call__(self, environ, respond):
        method, path = (
            environ["REQUEST_METHOD"],
            environ["PATH_INFO"] + "?" + environ["QUERY_STRING"],
        )
        with self._lock:
            self.requests[method, path] += 1
        time.sleep(self.latency)
        fault = self.fault(method, path)
        if length := int(environ.get("CONTENT_LENGTH") or 0):  # so no slow client holds the lock
            environ["wsgi.input"] = io.BytesIO(environ["wsgi.input"].read(length))
        if fault:
            respond(f"{fault[0]} Error", [("Content-Type", "application/xml")])
            return [f"<Error><Code>{fault[1]}</Code><Message>{fault[1]}</Message></Error>".encode()]
        with self._lock:  # moto fails if requests for one key overlap
            return self.app(environ, respond)


@contextlib.contextmanager
def serving():
    """A server with an empty bucket. `options` and `system` reach it."""
    from werkzeug.serving import make_server

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = Server()
    listener = make_server("127.0.0.1", 0, server, threaded=True)
    threading.Thread(target=listener.serve_forever, args=(0.05,), daemon=True).start()
    server.options = {
        "key": "dummy-key",
        "secret": "dummy-secret",
        "endpoint_url": f"http://127.0.0.1:{listener.port}",
        "client_kwargs": {"region_name": "eu-west-1"},
    }
    server.system = fsspec.filesystem("s3", **server.options)
    server.system.mkdir("bucket")
    try:
        yield server
    finally:
        server.fault, server.latency = lambda *_: None, 0
        server.system.invalidate_cache()
        server.system.rm("bucket", recursive=True)
        listener.shutdown()
        listener.server_close()
