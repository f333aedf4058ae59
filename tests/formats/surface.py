"""Prints all that a program may rely on, a fact to a line: flags, routes, keys and signatures.

v1/surface.txt is what this printed under the first release. It therefore uses only what that
release had. Run it in an empty folder.
"""

import contextlib
import dataclasses
import gzip
import importlib
import inspect
import io
import json
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import httpx
import typer

from leadwire.node.cli import app
from leadwire.transport.mqtt.embedded import embedded_broker

SAMPLES = Path(__file__).with_name("v1")
PUBLIC = {
    "codecs.recording": "Recording Lead Patient Gap Annotation",
    "codecs.files": "read write",
    "codecs.modem": "modulate demodulate Received WIDE TELEPHONE",
    "dsp": "denoise Denoised FilterChoice signals noise measures analyze_ecg analyze_breath",
    "dsp.filters": "choose_filter filtered_view moving_average optimal_average optimal_width",
    "dsp.filters.classic": "apply",
    "dsp.ecg": "analyze detect_beats heart_rate_variability Limits",
    "dsp.breath": "analyze",
    "dsp.findings": "Findings Beat Episode Measurements",
    "dsp.errors": "LeadwireError FormatError SignalError",
    "device.vibration": "pattern read_code carry_code",
}
PRINTING_JSON = [
    "status --state clinic",
    "status --state bedside",
    "invite --state clinic",
    "user list --state clinic",
    "user log --state clinic",
    "forward list --state clinic",
    "export --state clinic --patient-id P2 export.dcm",
    "analyze export.dcm",
    "convert signal.dcm copy.edf",
    "filter signal.dcm filtered.csv",
    "hl7 check signal.hl7",
    "pair pattern 1234-5678-9012",
    "breath simulate breath.wav --preset wheezing --seconds 8",
    "analyze breath.wav",
    "breath trial --draws 1 --wheeze-db 10 --seconds 4",
    "link modulate segment.frame sound.wav",
    "link demodulate sound.wav heard.frame",
    "link ber --scheme psk --ebn0 4 --bits 1000",
    "link filter --snr 0 --draws 1 --seconds 5",
    "link rate --snr 20 --seconds 30",
    "link vibration --trials 1 --snr 20 --receiver default",
]
ANSWERING_JSON = [
    "/healthz",
    *(f"/api/v1/{name}" for name in ["ward", "alarms", "devices", "forwarding", "audit"]),
    "/api/v1/recordings",
    "/api/v1/recordings/1",
]


def commands(command, name="leadwire"):
    yield name
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for parameter in command.params:
        is_option = parameter not in arguments
        for flag in parameter.opts if is_option else [f"argument {arguments.index(parameter)}"]:
            yield f"{name} | {flag}{' (a switch)' * getattr(parameter, 'is_flag', False)}"
            if parameter.required:
                yield f"{name} | needs {flag}"
            if parameter.multiple:
                yield f"{name} | {flag} repeats"
    for word, each in getattr(command, "commands", {}).items():
        yield from commands(each, f"{name} {word}")


def signature(thing, name):
    yield name
    if inspect.ismodule(thing) or inspect.isclass(thing):
        home = thing.__name__ if inspect.ismodule(thing) else thing.__module__
        for member, value in vars(thing).items():
            if member.startswith("_"):
                continue
            if isinstance(value, property):
                yield f"{name} | .{member}"
            elif getattr(value, "__module__", None) == home and not inspect.isclass(value):
                yield from signature(getattr(thing, member), f"{name}.{member}")
    if inspect.isroutine(thing) or (inspect.isclass(thing) and dataclasses.is_dataclass(thing)):
        for place, parameter in enumerate(inspect.signature(thing).parameters.values()):
            yield f"{name} | {parameter.name}="
            if parameter.kind == parameter.POSITIONAL_OR_KEYWORD:
                yield f"{name} | {parameter.name} in place {place}"
            if parameter.default is parameter.empty and parameter.kind != parameter.VAR_KEYWORD:
                yield f"{name} | needs {parameter.name}"


def keys(value, path):
    if isinstance(value, dict):
        for key, each in value.items():
            yield f"{path}.{key}"
            yield from keys(each, f"{path}.{key}")
    elif isinstance(value, list):
        for each in value:
            yield from keys(each, f"{path}[]")


def printed(command):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert app.run([*command.split(), "--json"]) == 0, command
    try:
        values = [json.loads(out.getvalue())]
    except ValueError:
        values = map(json.loads, out.getvalue().splitlines())
    for value in values:
        yield from keys(value, f"{command} --json | ")


def routes(description):
    def fields(schema, path, needed=None):
        if "$ref" in schema:
            schema = description["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
        for each in schema.get("anyOf", []):
            yield from fields(each, path)
        if "items" in schema:
            yield from fields(schema["items"], f"{path}[]")
        for key, each in schema.get("properties", {}).items():
            yield f"{path}.{key}"
            yield from fields(each, f"{path}.{key}")
        if needed:
            yield from (f"{needed}.{key}" for key in schema.get("required", []))

    for path, methods in description["paths"].items():
        for method, route in methods.items():
            yield (name := f"{method.upper()} {re.sub('{.*?}', '{}', path)}")
            for parameter in route.get("parameters", []):
                if parameter["in"] == "query":
                    yield f"{name} | ?{parameter['name']}"
                    if parameter.get("required"):
                        yield f"{name} | needs ?{parameter['name']}"
            for body in route.get("requestBody", {}).get("content", {}).values():
                yield from fields(body["schema"], f"{name} | body", f"{name} | needs body")
            for code, answer in route["responses"].items():
                for body in answer.get("content", {}).values() if code[0] == "2" else ():
                    yield from fields(body.get("schema", {}), f"{name} | {code} ")


def web_api():
    command = [Path(sys.executable).with_name("leadwire"), "receiver", "--state", "clinic"]
    with embedded_broker() as broker, Path("log").open("w") as log:
        receiver = subprocess.Popen([*command, "--broker", broker, "--http", "0"], stderr=log)
        try:
            while not (address := re.search(r"http://\S+(?=\n)", Path("log").read_text())):
                assert receiver.poll() is None, Path("log").read_text()
                time.sleep(0.05)
            with httpx.Client(base_url=address[0], trust_env=False, timeout=90) as client:
                account = {"name": "nurse", "password": "correct horse"}
                client.post("/api/v1/session", json=account).raise_for_status()
                yield from routes(client.get("/openapi.json").json())
                for path in ANSWERING_JSON:
                    yield from keys(client.get(path).json(), f"GET {path} | ")
                metrics = client.get("/metrics").text
            for name in re.findall(r"# TYPE (leadwire_.*)", metrics):
                yield f"GET /metrics | {name}"
        finally:
            receiver.terminate()
            receiver.wait()


def surface():
    yield from commands(typer.main.get_command(app.build([])))
    for module, names in PUBLIC.items():
        for name in names.split():
            thing = getattr(importlib.import_module(f"leadwire.{module}"), name)
            yield from signature(thing, f"leadwire.{module}.{name}")
    for name in ("signal.dcm", "signal.hl7", "segment.frame"):
        shutil.copy(SAMPLES / name, name)
    for name, path in (("clinic", "clinic/receiver.db"), ("outbox", "bedside/outbox.db")):
        Path(path).parent.mkdir()
        Path(path).write_bytes(gzip.decompress((SAMPLES / f"{name}.db.gz").read_bytes()))
    shutil.copy(SAMPLES / "edge-keys.json", "bedside")
    for command in PRINTING_JSON:
        yield from printed(command)
    yield from web_api()


if __name__ == "__main__":
    print(*sorted(set(surface())), sep="\n")
