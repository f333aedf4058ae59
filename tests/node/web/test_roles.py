"""Every route, with every role, by session and by API token."""

import re

import pytest

from leadwire.node.clinical.roles import ROLES
from leadwire.node.store import accounts
from support.web import PASSWORD, USER, events

# What a route asks for is read from its description. These are pinned, so that none slips.
PINNED = {
    "get /ward": "viewer",
    "get /recordings/{recording_id}/signal": "viewer",
    "post /alarms/{alarm_id}/acknowledge": "clinician",
    "put /devices/{device_id}/patient": "clinician",
    "put /recordings/{recording_id}/patient": "clinician",
    "post /invites": "admin",
    "post /devices/{device_id}/revoke": "admin",
    "post /forwarding/retry": "admin",
    "get /audit": "admin",
    "get /users": "admin",
    "post /tokens": "admin",
}
CHANGES_OPEN_TO_VIEWERS = {"delete /session", "post /uploads"}  # each is the caller's own


def stated_roles(web):
    described = web.client().get(f"{web.address}/openapi.json").json()["paths"]
    return {
        f"{method} {path.removeprefix('/api/v1')}": max(
            (role for way in operation["security"] for roles in way.values() for role in roles),
            key=ROLES.index,
        )
        for path, operations in described.items()
        for method, operation in operations.items()
        if path.startswith("/api") and (method, path) != ("post", "/api/v1/session")
    }


def with_token(web, name, role):
    with web.store.writing() as db:
        token = accounts.add_token(db, name, role)
    return web.client(headers={"Authorization": f"Bearer {token}"})


@pytest.mark.parametrize("by_token", [False, True])
def test_every_route_admits_its_role_and_refuses_those_below(web, by_token):
    stated = stated_roles(web)
    assert PINNED.items() <= stated.items()
    changes = {
        route for route, role in stated.items() if role == "viewer" and not route.startswith("get")
    }
    assert changes == CHANGES_OPEN_TO_VIEWERS
    for role in ROLES:
        client = with_token(web, role, role) if by_token else web.client(web.add_user(role, role))
        for route in sorted(stated, key=lambda route: route == "delete /session"):
            method, path = re.sub(r"\{\w+\}", "1", route).split()
            with client.stream(method, path[1:], json={}) as answer:
                refused = ROLES.index(role) < ROLES.index(stated[route])
                assert (answer.status_code == 403) == refused, (role, route)
                assert answer.status_code not in (401, 500), (role, route)


def test_an_administrator_manages_accounts_but_cannot_shut_themselves_out(web_on_each_database):
    web, name = web_on_each_database, "ward/2"
    new = {"name": "Ward/2", "password": PASSWORD}
    web.api.post("users", json=new | {"role": "clinician"}).raise_for_status()
    client = web.client()
    assert client.post("session", json=new).json() == {"name": name, "role": "clinician"}
    web.api.put(f"users/{name}/role", json={"role": "viewer"}).raise_for_status()
    assert client.post("alarms/1/acknowledge").status_code == 403
    assert web.api.delete(f"users/{USER}").status_code == 409
    web.api.delete(f"users/{name}").raise_for_status()
    assert client.get("ward").status_code == 401


def test_a_token_is_named_in_the_log_and_ends_when_revoked(web):
    token = web.api.post("tokens", json={"name": "pager", "role": "viewer"}).json()["token"]
    script = web.client(headers={"Authorization": f"Bearer {token}"})
    assert token not in web.api.get("tokens").text
    with script.stream("GET", "ward/stream") as response:
        stream = events(response)
        assert next(stream)[0] == "message"
        web.api.delete("tokens/pager").raise_for_status()
        assert [name for name, _ in stream][-1] == "signed-out"
    assert script.get("ward").status_code == 401
    assert ("token:pager", "view", "") in web.log()
