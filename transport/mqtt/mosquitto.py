"""Mosquitto for a large site: its files, and its accounts through its dynamic security plugin."""

import base64
import hashlib
import json
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from paho.mqtt import client as paho

from leadwire.dsp.errors import LeadwireError
from leadwire.transport.mqtt.access import Account
from leadwire.transport.mqtt.address import Broker, Endpoint
from leadwire.transport.mqtt.embedded import MAX_PACKET_BYTES

PLUGIN = "mosquitto_dynamic_security.so"
LIBRARIES = ("/usr/lib", "/usr/lib64", "/usr/local/lib", "/opt/homebrew/lib")
CONTROL = "$CONTROL/dynamic-security/v1"
ANSWER_S = 10.0
HASH_ROUNDS = 101  # Mosquitto's own figure; the password is random, so stretching adds nothing

Command = dict[str, Any]


def find_plugin() -> Path | None:
    places = ((Path(folder), under) for folder in LIBRARIES for under in ("", "*/"))
    return next((path for folder, under in places for path in folder.glob(under + PLUGIN)), None)


def configuration(
    endpoints: Sequence[Endpoint], certificate: Path, key: Path, accounts: Path, user: str
) -> str:
    """The text of mosquitto.conf. `accounts` is the plugin's file, which Mosquitto rewrites."""
    lines = [
        "# Written by `leadwire setup`. The receiver adds and removes the accounts.",
        f"user {user}",
        "allow_anonymous false",
        f"plugin {find_plugin() or Path(LIBRARIES[0], PLUGIN)}",
        f"plugin_opt_config_file {accounts}",
        f"max_packet_size {MAX_PACKET_BYTES}",
        "max_queued_messages 20000",  # a whole ward may catch up at once
        "set_tcp_nodelay true",
        "log_dest stderr",
    ]
    for endpoint in endpoints:
        lines += [
            "",
            f"listener {endpoint.port} {endpoint.host}",
            f"protocol {'websockets' if endpoint.path else 'mqtt'}",
            *([] if ":" in endpoint.host else ["socket_domain ipv4"]),
            f"certfile {certificate}",
            f"keyfile {key}",
        ]
    return "\n".join(lines) + "\n"


def first_accounts(receiver: Account) -> str:
    """The plugin's file, with the one account that may add the others."""
    salt = os.urandom(12)
    hashed = hashlib.pbkdf2_hmac("sha512", receiver.password.encode(), salt, HASH_ROUNDS)
    rights = _rights(receiver.publishes, receiver.subscribes)
    rights += _rights([CONTROL], [f"{CONTROL}/response", *_shared(receiver.subscribes)])
    # The default below does not reach the topics under $CONTROL.
    rights.append({"acltype": "publishClientReceive", "topic": f"{CONTROL}/#", "allow": True})
    client = {
        "username": receiver.name,
        "password": base64.b64encode(hashed).decode(),
        "salt": base64.b64encode(salt).decode(),
        "iterations": HASH_ROUNDS,
        "roles": [{"rolename": receiver.name}],
    }
    defaults = {"publishClientSend": False, "subscribe": False}
    content = {
        "defaultACLAccess": defaults | {"publishClientReceive": True, "unsubscribe": True},
        "clients": [client],
        "roles": [{"rolename": receiver.name, "acls": rights}],
    }
    return json.dumps(content, indent=2)


def set_accounts(broker: Broker, owner: str, wanted: Callable[[], Sequence[Account]]) -> None:
    """Make the accounts that bear `owner`'s mark the wanted ones, and leave all others alone.

    Mosquitto disconnects whoever uses an account that is deleted.
    """
    with _control(broker) as ask:
        (listed,) = ask([{"command": "listClients", "verbose": True}])
        marks = {each["username"]: each.get("textname", "") for each in listed["data"]["clients"]}
        present = {name: mark for name, mark in marks.items() if mark.startswith(owner)}
        # Asked only now, or we would delete an account that another receiver has just added.
        accounts = {each.name: each for each in wanted() if each.role != "receiver"}
        needed = {name: _mark(owner, account) for name, account in accounts.items()}
        commands: list[Command] = []
        for name, _ in present.items() - needed.items():
            commands += [
                {"command": "deleteClient", "username": name},
                {"command": "deleteRole", "rolename": name},
            ]
        for name, mark in needed.items() - present.items():
            account = accounts[name]
            rights = _rights(account.publishes, account.subscribes)
            client = {"username": name, "password": account.password, "textname": mark}
            commands += [
                {"command": "createRole", "rolename": name, "acls": rights},
                {"command": "createClient", **client, "roles": [{"rolename": name}]},
            ]
        if commands:
            ask(commands)


def _mark(owner: str, account: Account) -> str:
    """Changes with the password, which Mosquitto does not give back."""
    return f"{owner} {hashlib.sha256(account.password.encode()).hexdigest()[:16]}"


def _shared(topics: Sequence[str]) -> list[str]:
    return [f"$share/+/{topic}" for topic in topics]


def _rights(publishes: Sequence[str], subscribes: Sequence[str]) -> list[Command]:
    kinds = {"publishClientSend": publishes, "subscribePattern": subscribes}
    return [
        {"acltype": kind, "topic": topic, "allow": True}
        for kind, topics in kinds.items()
        for topic in topics
    ]


@contextmanager
def _control(broker: Broker) -> Iterator[Callable[[list[Command]], list[Command]]]:
    client = broker.client()
    answers: dict[str, list[Command]] = {}

    def on_message(_: Any, __: Any, message: paho.MQTTMessage) -> None:
        responses = json.loads(message.payload)["responses"]
        answers[responses[0].get("correlationData", "")] = responses

    def ask(commands: list[Command]) -> list[Command]:
        tag, deadline_s = os.urandom(8).hex(), time.monotonic() + ANSWER_S
        tagged = [command | {"correlationData": tag} for command in commands]
        client.publish(CONTROL, json.dumps({"commands": tagged}))
        while tag not in answers:
            if client.loop(0.2) != paho.MQTT_ERR_SUCCESS:
                raise ConnectionError("it refused us, or the connection closed")
            if time.monotonic() > deadline_s:
                raise TimeoutError("its dynamic security plugin does not answer")
        return answers[tag]

    client.on_message = on_message
    try:
        client.connect(broker.host, broker.port)
        client.subscribe(f"{CONTROL}/response")
        yield ask
    except (OSError, ValueError, LookupError) as error:
        cause = getattr(error, "strerror", None) or error
        raise LeadwireError(f"cannot update the accounts at {broker}: {cause}") from error
    finally:
        client.disconnect()
