"""Proxies on loopback, before a server or a database of the tests' own."""

import http.client
import select
import socket
import socketserver
import threading
from contextlib import closing, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import sqlalchemy as sa


@contextmanager
def _serving(server):
    server.daemon_threads = True
    threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
    with server:
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


@contextmanager
def under_a_path(url, path):
    """Gives the address under which it serves the server at `url`. All else is a 404."""

    class Handler(BaseHTTPRequestHandler):
        def forward(self):
            if not self.path.startswith(f"{path}/"):
                return self.send_error(404)
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            server = http.client.HTTPConnection(url.removeprefix("http://"))
            with closing(server), suppress(BrokenPipeError):  # A browser may leave the page.
                server.request(self.command, self.path.removeprefix(path), body, self.headers)
                answer = server.getresponse()
                self.send_response_only(answer.status)
                for header in answer.getheaders():
                    self.send_header(*header)
                self.end_headers()
                return self.wfile.write(answer.read())

        do_GET = do_POST = do_PUT = do_DELETE = forward

    with _serving(ThreadingHTTPServer(("127.0.0.1", 0), Handler)) as port:
        yield f"http://127.0.0.1:{port}{path}"


class DatabaseProxy(socketserver.ThreadingTCPServer):
    """After `fail_over`, open connections stay open and hear nothing more, while new ones work."""

    def __init__(self, database_url):
        super().__init__(("127.0.0.1", 0), None)
        direct = sa.make_url(database_url)
        self.target = f"{direct.query['host']}/.s.PGSQL.{direct.port or 5432}"
        url = direct.set(host="127.0.0.1", port=self.server_address[1], query={})
        self.url = url.render_as_string(hide_password=False)
        self.era = 0
        self.last_words = None

    def running(self):
        return _serving(self)

    def fail_over(self, at=None):
        """Now, or in the middle of the next statement that holds these bytes."""
        self.last_words = at
        self.era += at is None

    def finish_request(self, client, _address):
        era = self.era
        with socket.socket(socket.AF_UNIX) as database, suppress(OSError):
            database.connect(self.target)
            while True:
                sender = select.select([client, database], [], [])[0][0]
                if not (data := sender.recv(2**16)):
                    return
                if self.last_words and self.last_words in data:
                    self.fail_over()
                if era != self.era:
                    break
                (database if sender is client else client).sendall(data)
        with suppress(OSError):
            while client.recv(2**16):
                pass
