"""`leadwire hl7 send` and `leadwire hl7 check`."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from leadwire.node.cli import options
from leadwire.node.cli.groups import grouped
from leadwire.node.cli.hospital.exchange_options import HL7_PEER, LinkOptions, wrong_call

SHOWN_CHARACTERS = 120  # of a field; one may hold a whole waveform

Files = Annotated[
    list[Path], typer.Argument(metavar="FILE...", help="Files of one or more HL7 v2 messages.")
]


@grouped
def send(
    peer: Annotated[str, typer.Argument(metavar=HL7_PEER, help="The MLLP listener.")],
    files: Files,
    *,
    as_json: options.Json = False,
    link: LinkOptions,
) -> None:
    """Send messages over MLLP and print each answer. Exits 1 unless all were accepted."""
    from leadwire.codecs.hl7.er7 import parse_header
    from leadwire.dsp.errors import FormatError, LeadwireError
    from leadwire.node.clinical.words import count, printable
    from leadwire.transport.mllp import Sender
    from leadwire.transport.tcp.peers import Address

    with wrong_call():
        address = Address.parse(peer)
    messages = list(_messages(files))
    for path, message in messages:  # before any is sent
        try:
            parse_header(message)
        except FormatError as error:
            raise FormatError(f"{path}: {error}") from None
    refused = 0
    with Sender(address, link.context(), link.timeout) as sender:
        for path, message in messages:
            acks = sender.converse(message)
            refused += not acks[-1].accepted
            for ack in acks:
                if as_json:
                    print(json.dumps({"file": str(path), "accepted": ack.accepted, **asdict(ack)}))
                else:
                    print(printable(f"{path}: {ack.control_id} {ack.code} {ack.text}".rstrip()))
    if refused:
        raise LeadwireError(f"{address} did not accept {count(refused, 'message')}")


def check(
    files: Files,
    as_json: options.Json = False,
    fields: Annotated[
        bool, typer.Option("--fields", help="List each field with its name in the standard.")
    ] = False,
) -> None:
    """Explain what is wrong with each message. Exits 1 if the receiver would refuse any."""
    from leadwire.dsp.errors import LeadwireError
    from leadwire.node.clinical.words import count, printable

    refused = 0
    for path, message in _messages(files):
        report = {"file": str(path), **_examine(message, fields)}
        refused += bool(report["errors"])
        if as_json:
            print(json.dumps(report))
            continue
        name = f"{report['type']} {report['control_id']}, version {report['version']}: "
        verdict = "would be refused" if report["errors"] else "acceptable"
        print(printable(f"{path}: {name if report['type'] else ''}{verdict}"))
        for severity in ("error", "warning", "note"):
            for problem in report[f"{severity}s"]:
                print(printable(f"  {severity}: {problem}"))
        for field in report.get("fields", ()):
            value = field["value"][:SHOWN_CHARACTERS] + "…" * (
                len(field["value"]) > SHOWN_CHARACTERS
            )
            print(printable(f"  {field['place']:7} {field['name'] or '?'}: {value}"))
    if refused:
        raise LeadwireError(f"{count(refused, 'message')} would be refused")


def _messages(files: list[Path]) -> Iterator[tuple[Path, bytes]]:
    from leadwire.codecs.hl7.er7 import split_messages

    for path in files:
        for message in split_messages(path.read_bytes()) or [b""]:
            yield path, message


def _examine(data: bytes, with_fields: bool) -> dict[str, Any]:
    from leadwire.codecs.hl7.check import find_problems
    from leadwire.codecs.hl7.er7 import parse
    from leadwire.codecs.hl7.oru import read_signal
    from leadwire.codecs.hl7.structure import Standard
    from leadwire.dsp.errors import FormatError

    report: dict[str, Any] = {"type": "", "control_id": "", "version": ""}
    report |= {"structure": "", "notes": []}
    errors: list[str] = []
    warnings: list[str] = []
    try:
        message = parse(data)
        report["type"] = f"{message.type}^{message.event}".rstrip("^")
        report |= {"control_id": message.control_id, "version": message.header.get(12)}
        standard = Standard(message)
        report |= {"structure": standard.structure, "notes": standard.departures()}
        if with_fields:
            report["fields"] = [asdict(field) for field in standard.fields()]
        for problem in find_problems(message):
            name = standard.field_name(problem.segment, problem.field)
            named = f"{problem} (field: {name})" if name else str(problem)
            (errors if problem.fatal else warnings).append(named)
        if message.type == "ORU":
            read_signal(message)
    except FormatError as error:
        errors.append(str(error))
    return report | {"errors": errors, "warnings": warnings}
