"""A client that acts as a record system: it discovers, fills the prefetch, signs and calls."""

import json
import time
import uuid
from urllib.parse import parse_qsl

import jwt
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa

from tests.core.fhir.records import bundle

BASE_URL = "https://risk.example/gateway"
FHIR_SERVER = "https://ehr.example/r4"
CURVES = {"ES256": ec.SECP256R1(), "ES384": ec.SECP384R1()}


class Signer:
    def __init__(self, algorithm, issuer="https://ehr.example"):
        self.algorithm, self.issuer, self.key_id = algorithm, issuer, "key-1"
        if algorithm in CURVES:
            self.key = ec.generate_private_key(CURVES[algorithm])
        elif algorithm == "EdDSA":
            self.key = ed25519.Ed25519PrivateKey.generate()
        else:
            self.key = rsa.generate_private_key(65537, 2048)

    def jwk(self, private=False):
        key = self.key if private else self.key.public_key()
        written = jwt.get_algorithm_by_name(self.algorithm).to_jwk(key, as_dict=True)
        return written | {"kid": self.key_id}

    def claims(self, path, **changes):
        now = int(time.time())
        usual = {"iss": self.issuer, "aud": BASE_URL + path, "iat": now, "exp": now + 900}
        claims = usual | {"jti": str(uuid.uuid4())} | changes
        return {name: value for name, value in claims.items() if value is not None}

    def token(self, path, **changes):
        claims = json.dumps(self.claims(path, **changes)).encode()
        return jwt.PyJWS().encode(claims, self.key, self.algorithm, {"kid": self.key_id})


def trust(folder, *signers):
    """The settings under which the service trusts these."""
    files = {}
    for index, signer in enumerate(signers):
        path = folder / f"issuer-{index}.json"
        path.write_text(json.dumps({"keys": [signer.jwk()]}))
        files[signer.issuer] = str(path)
    return {"cds_issuers": files, "cds_base_url": BASE_URL}


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


class RecordSystem:
    def __init__(self, client, resources, signer=None, page_size=50):
        self.client, self.resources = client, resources
        self.signer, self.page_size = signer, page_size

    def send(self, method, path, body=None):
        headers = bearer(self.signer.token(path)) if self.signer else {}
        return self.client.request(method, path, json=body, headers=headers)

    def services(self):
        response = self.send("GET", "/cds-services")
        assert response.status_code == 200, response.text
        return {service["id"]: service for service in response.json()["services"]}

    def request(self, alias, patient_id="p1"):
        templates = self.services()[alias]["prefetch"]
        return {
            "hook": "patient-view",
            "hookInstance": str(uuid.uuid4()),
            "fhirServer": FHIR_SERVER,
            "context": {"userId": "Practitioner/u1", "patientId": patient_id},
            "prefetch": {
                key: self._fetch(template.replace("{{context.patientId}}", patient_id))
                for key, template in templates.items()
            },
        }

    def cards(self, alias, request=None):
        response = self.send("POST", f"/cds-services/{alias}", request or self.request(alias))
        assert response.status_code == 200, response.text
        return response.json()["cards"]

    def _fetch(self, url):
        """A FHIR read or search; None if nothing is found."""
        found = look_up(self.resources, url)
        if "?" not in url:
            return found[0] if found else None
        entries = [
            {"fullUrl": f"{FHIR_SERVER}/{each['resourceType']}/{each['id']}", "resource": each}
            for each in found[: self.page_size]
        ]
        more_pages = len(found) > self.page_size
        return bundle(*entries, kind="searchset", more_pages=more_pages) if found else None


def look_up(resources, url, sorts=True):
    """All that a relative FHIR address finds."""
    path, _, query = url.partition("?")
    kind, _, resource_id = path.partition("/")
    found = [each for each in resources if each["resourceType"] == kind]
    if resource_id:
        return [each for each in found if each["id"] == resource_id]
    for name, value in parse_qsl(query):
        if name == "patient":
            found = [each for each in found if each["subject"]["reference"] == f"Patient/{value}"]
        elif name == "code":
            found = [each for each in found if _tokens(each) & set(value.split(","))]
        elif name == "date":
            found = [r for r in found if r["effectiveDateTime"] >= value.removeprefix("ge")]
        elif name == "_sort" and sorts:
            assert value == "-date"
            found.sort(key=lambda each: each["effectiveDateTime"], reverse=True)
        else:
            assert name in ("_sort", "_count", "_page")
    return found


def _tokens(resource):
    return {f"{coding['system']}|{coding['code']}" for coding in resource["code"]["coding"]}
