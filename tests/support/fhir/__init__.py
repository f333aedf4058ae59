"""A FHIR server that we did not write, and a second opinion on what is valid."""

import json
from contextlib import contextmanager
from pathlib import Path

import httpx
import pytest

from support import free_port, listening, program, wait_until
from support.servers import Process

HERE = Path(__file__).parent


class FhirServer:
    def __init__(self, port, token):
        self.url = f"http://127.0.0.1:{port}/fhir"
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}

    def search(self, kind, **query):
        query = query | {"_count": 1000}
        answer = httpx.get(
            f"{self.url}/{kind}", params=query, headers=self._headers, trust_env=False, timeout=90
        )
        assert answer.status_code == 200, answer.text
        return [entry["resource"] for entry in answer.json().get("entry", ())]


@contextmanager
def medplum(folder, token=""):
    if not (HERE / "node_modules").is_dir():
        pytest.skip("needs `npm install --prefix tests/support/fhir`")
    port = free_port()
    with Process([program("node"), HERE / "server.mjs", port, token], Path(folder) / "fhir.log"):
        wait_until(lambda: listening(port), "the FHIR server")
        yield FhirServer(port, token)


def resources(data, kind):
    """The resources of a kind in a Bundle, once `fhir.resources` has accepted all of it."""
    from fhir.resources.R4B.bundle import Bundle

    Bundle.model_validate_json(data)
    every = (entry["resource"] for entry in json.loads(data)["entry"])
    return [resource for resource in every if resource["resourceType"] == kind]
