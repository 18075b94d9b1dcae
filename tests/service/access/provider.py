"""oidc-provider-mock in a process of its own. Each start draws a new signing key."""

import json
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import httpx2
import pytest

from tests.service.processes import eventually

PACKAGES = Path(sys.prefix, "provider")  # `make test` installs them.
AUDIENCE = "risk-api"
ROLES = {"risk-admins": "admin", "analysts": "fit", "ward": "predict"}
PEOPLE = {
    "admin-1": {"name": "Admin <One>", "roles": ["ward", "risk-admins"]},
    "ward-1": {"roles": "ward"},
    "visitor-1": {"roles": ["canteen"]},
    "nested-1": {"realm": {"roles": ["analysts"]}},
}


class Provider:
    def __init__(self):
        if not PACKAGES.exists():
            pytest.skip("The OpenID provider is not installed.")
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        # Another host's name than the service's, so that the way back crosses sites.
        self.url = f"http://localhost:{self.port}"
        self.client = httpx2.Client(base_url=self.url, trust_env=False)
        self.settings = {
            "oidc_issuer": self.url,
            "oidc_client_id": "brp-gable",
            "oidc_client_secret": "a secret",
            "oidc_audience": AUDIENCE,
            "oidc_roles": ROLES,
        }
        self.variables = self.settings | {"oidc_roles": json.dumps(ROLES)}

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()
        self.client.close()

    def start(self, token_seconds=3600):
        main = Path(__file__).with_name("provider_main.py")
        self.process = subprocess.Popen(
            [sys.executable, "-S", main, str(self.port), str(token_seconds)],
            env={"PYTHONPATH": str(PACKAGES)},
            stderr=subprocess.DEVNULL,
        )

        def answers():
            assert self.process.poll() is None
            with suppress(httpx2.TransportError):
                return self.client.get("/jwks")

        eventually(answers)
        for subject, claims in PEOPLE.items():
            self.client.put(f"/users/{subject}", json=claims).raise_for_status()
        return self

    def stop(self):
        self.process.kill()
        self.process.wait()

    def authorize(self, address, subject):
        """Where the provider sends the browser once this person has signed on."""
        return self.client.post(address, data={"sub": subject}).headers["location"]

    def token(self, subject, audience=AUDIENCE):
        """Its access tokens are opaque, so a token is an ID token that is made out to the API."""
        shared = {"client_id": audience, "redirect_uri": "http://localhost/unused"}
        query = httpx2.QueryParams(shared | {"response_type": "code", "scope": "openid"})
        back = self.authorize(f"/oauth2/authorize?{query}", subject)
        grant = {"grant_type": "authorization_code", "code": parse_qs(urlsplit(back).query)["code"]}
        answer = self.client.post("/oauth2/token", data=shared | grant, auth=(audience, "any"))
        return answer.raise_for_status().json()["id_token"]
