"""The public keys of the trusted issuers, and the check of a token against them."""

import hashlib
import json
import time
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import jwt

from brp_gable.errors import DataError

ALGORITHMS = {"EC": "ES384", "RSA": "RS384"}
SHORTEST_RSA_BITS = 2048
# How far a record system's clock may be ahead of ours.
CLOCK_SECONDS = 60
_LATEST = 2**62


class Refused(Exception):
    """Why a token was not accepted. For the log, never for the caller."""


class Token(NamedTuple):
    issuer: str
    digest: str
    expires: int


class Issuers:
    """Keys come from the settings alone: a token's `jku` is never fetched."""

    def __init__(self, files: Mapping[str, Path]) -> None:
        self._keys: dict[str, list[tuple[str, jwt.PyJWK]]] = {}
        for issuer, path in files.items():
            for key in _read_keys(path):
                self._keys.setdefault(str(key.key_id), []).append((issuer, key))

    def check(self, token: str, audience: str) -> Token:
        """Everything but replay."""
        refusal = "unknown_key"
        try:
            key_id = _key_id(token.partition(".")[0])
        except (jwt.PyJWTError, ValueError):
            raise Refused("malformed") from None
        for issuer, key in self._keys.get(key_id, ()):  # Two issuers may name a key alike.
            try:
                return _verified(token, issuer, key, audience)
            except (jwt.PyJWTError, ValueError, TypeError, OverflowError) as error:
                refusal = type(error).__name__
        raise Refused(refusal)


@lru_cache(64)
def _key_id(header: str) -> str:
    """A record system sends the same header with every token."""
    return str(jwt.get_unverified_header(f"{header}..").get("kid", ""))


def _verified(token: str, issuer: str, key: jwt.PyJWK, audience: str) -> Token:
    claims = jwt.decode(
        token,
        key,
        algorithms=[key.algorithm_name],
        issuer=[issuer],
        audience=audience,
        leeway=CLOCK_SECONDS,
        options={"require": ["iss", "aud", "exp", "iat", "jti"]},
    )
    if claims["exp"] <= time.time():  # The leeway is for `iat` and `nbf` alone.
        raise jwt.ExpiredSignatureError
    if not claims["jti"]:
        raise jwt.MissingRequiredClaimError("jti")
    digest = hashlib.sha256(json.dumps([issuer, claims["jti"]]).encode()).hexdigest()
    return Token(issuer, digest, min(int(claims["exp"]), _LATEST))


def _read_keys(path: Path) -> list[jwt.PyJWK]:
    def fault(cause: str) -> DataError:
        return DataError("invalid_setting", f"BRP_GABLE_CDS_ISSUERS: {path} {cause}.")

    try:
        listed = json.loads(path.read_bytes())["keys"]
        if any("d" in key for key in listed):
            raise fault("holds a private key. Ask the issuer for its public keys alone")
        keys = [jwt.PyJWK(key, ALGORITHMS[key["kty"]]) for key in listed if _can_sign(key)]
    except DataError:
        raise
    except OSError as error:
        raise fault(f"cannot be read: {error.strerror}") from None
    except (jwt.PyJWTError, ValueError, LookupError, TypeError, AttributeError):
        raise fault('is not a JWK Set, {"keys": [..]}') from None
    if not keys:
        raise fault("has no key with a kid for ES384 or RS384")
    if any(key.key_type == "RSA" and key.key.key_size < SHORTEST_RSA_BITS for key in keys):
        raise fault(f"has an RSA key of under {SHORTEST_RSA_BITS} bits")
    return keys


def _can_sign(key: Mapping[str, Any]) -> bool:
    algorithm = ALGORITHMS.get(key.get("kty", ""))
    return (
        algorithm is not None
        and key.get("alg", algorithm) == algorithm
        and key.get("crv", "P-384") == "P-384"
        and key.get("use", "sig") == "sig"
        and bool(key.get("kid"))
    )
