"""A FHIR server on loopback, which pages its searches and remembers each request."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs

from tests.core.fhir.records import bundle
from tests.service.cds.record_system import look_up

TOKEN = "granted-for-this-call"


class FhirServer:
    """Like Epic's, it lists results code by code. `meddle` may answer in its place."""

    def __init__(self):
        self.reset([])
        self._http = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._http.fhir = self
        self.origin = f"http://127.0.0.1:{self._http.server_port}"
        self.base = f"{self.origin}/r4"

    def reset(self, resources, page_size=2):
        self.resources, self.page_size = resources, page_size
        self.requests, self.meddle = [], lambda path: None

    def __enter__(self):
        threading.Thread(target=self._http.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *error):
        self._http.shutdown()
        self._http.server_close()

    def page(self, address):
        """None for a read that finds nothing."""
        found = look_up(self.resources, address, sorts=False)
        if "?" not in address:
            return found[0] if found else None
        number = int(parse_qs(address).get("_page", ["0"])[0])
        start, end = number * self.page_size, (number + 1) * self.page_size
        page = bundle(*found[start:end], kind="searchset") | {"total": len(found)}
        following = f"{self.base}/{address.partition('&_page')[0]}&_page={number + 1}"
        return page | ({"link": [{"relation": "next", "url": following}]} if found[end:] else {})

    def answer(self, path, authorization):
        self.requests.append(path)
        if meddled := self.meddle(path):
            return meddled
        if authorization != f"Bearer {TOKEN}":
            return 401, {"resourceType": "OperationOutcome"}, {}
        page = self.page(path.removeprefix("/r4/"))
        return (200 if page else 404), page, {}


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        status, content, headers = self.server.fhir.answer(self.path, self.headers["Authorization"])
        body = content if isinstance(content, bytes) else json.dumps(content).encode()
        try:
            self.send_response(status)
            for name, value in ({"Content-Length": len(body)} | headers).items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(body)
        except ConnectionError:  # The service has given up on the call.
            pass

    def log_message(self, *message):
        pass
