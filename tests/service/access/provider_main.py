"""Serves oidc-provider-mock. It ignores PKCE, so a code without its verifier is refused here."""

import base64
import hashlib
import sys
from datetime import timedelta
from urllib.parse import parse_qs, urlsplit

import flask
import oidc_provider_mock
from werkzeug.serving import make_server

port, token_seconds = map(int, sys.argv[1:])
app = oidc_provider_mock.app(access_token_max_age=timedelta(seconds=token_seconds))
challenges = {}


@app.after_request
def remember(response):
    for code in parse_qs(urlsplit(response.location or "").query).get("code", []):
        challenges[code] = flask.request.args.get("code_challenge")
    return response


@app.before_request
def check_the_verifier():
    form, login = flask.request.form, flask.request.authorization
    if flask.request.path == "/oauth2/token" and login.username == "brp-gable":
        digest = hashlib.sha256(form.get("code_verifier", "").encode()).digest()
        if challenges.get(form["code"]) != base64.urlsafe_b64encode(digest).decode().rstrip("="):
            return {"error": "invalid_grant"}, 400
    return None


make_server("127.0.0.1", port, app, threaded=True).serve_forever()
