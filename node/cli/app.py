"""The table of commands, and the one place where errors become exit codes."""

import importlib
import io
import logging
import os
import sys
from typing import Annotated

import typer

from leadwire.node.cli.daemons import name_variables
from leadwire.node.cli.groups import Command
from leadwire.transport import watchdog

# Command -> the function that runs it, under this package. Only the command called is imported.
COMMANDS = {
    "demo": "demo:demo",
    "setup": "hospital.setup:setup",
    "edge": "bedside.edge:edge",
    "receiver": "hospital.receiver:receiver",
    "broker": "broker:broker",
    "gateway": "gateway:gateway",
    "invite": "hospital.invites:invite",
    "assign": "hospital.devices:assign",
    "limits": "hospital.limits:limits",
    "mark": "bedside.monitor:mark",
    "revoke": "hospital.invites:revoke",
    "status": "status:status",
    "export": "hospital.export:export",
    "erase": "hospital.erase:erase",
    "backup": "hospital.backup:backup",
    "analyze": "files.analyze:analyze",
    "convert": "files.convert:convert",
    "filter": "files.filter:filter_file",
    "user add": "hospital.user:add",
    "user passwd": "hospital.user:passwd",
    "user role": "hospital.user:set_role",
    "user remove": "hospital.user:remove",
    "user list": "hospital.user:list_users",
    "user log": "hospital.user:audit_log",
    "token add": "hospital.user:add_token",
    "token list": "hospital.user:list_tokens",
    "token revoke": "hospital.user:revoke_token",
    "device id": "bedside.edge:device_id",
    "device list": "bedside.device:list_ports",
    "device capture": "bedside.device:capture",
    "device simulate": "bedside.device:simulate",
    "pair pattern": "bedside.pair:pattern",
    "pair decode": "bedside.pair:decode",
    "link test": "link.trial:link_test",
    "link modulate": "link.modem:modulate",
    "link demodulate": "link.modem:demodulate",
    "link ber": "link.ber:ber",
    "link filter": "link.filter:filter_sweep",
    "link rate": "link.rate:rate",
    "link vibration": "link.vibration:vibration",
    "link soak": "link.soak:soak",
    "breath simulate": "files.breath:simulate",
    "breath trial": "files.breath:trial",
    "dicom echo": "hospital.dicom:echo",
    "dicom send": "hospital.dicom:send",
    "dicom find": "hospital.dicom:find",
    "dicom get": "hospital.dicom:get",
    "dicom worklist": "hospital.dicom:worklist",
    "dicom media": "hospital.dicom:media",
    "hl7 send": "hospital.hl7:send",
    "hl7 check": "hospital.hl7:check",
    "forward list": "hospital.forward:list_queues",
    "forward retry": "hospital.forward:retry",
    "forward discard": "hospital.forward:discard",
    "forward settle": "hospital.forward:settle",
}
GROUPS = {
    "user": "Say who may sign in to the web page.",
    "token": "Make and revoke API tokens for scripts.",
    "device": "List, record and simulate boards.",
    "pair": "Carry a pairing code by vibration.",
    "link": "Test your link, use the modem, and run experiments in noise.",
    "breath": "Simulate breath sounds and try wheeze detectors on them.",
    "dicom": "Talk to a PACS or a worklist, and write or read media.",
    "hl7": "Send and check HL7 v2 messages.",
    "forward": "See and retry what waits for hospital systems.",
}
FAILED, WRONG_CALL, INTERRUPTED = 1, 2, 130


def build(arguments: list[str]) -> typer.Typer:
    """The app, holding the command that `arguments` calls, or all of them if it calls none."""
    app = _group(
        "Carry an ECG from a sensor to a hospital, encrypted, with nothing lost.", top=True
    )
    app.callback()(_common_options)
    called = [name for name in COMMANDS if name.split() == arguments[: len(name.split())]]
    groups = {"": app}
    for name in called or COMMANDS:
        group, _, command = name.rpartition(" ")
        if group not in groups:
            groups[group] = _group(GROUPS[group])
            app.add_typer(groups[group], name=group)
        module, function = COMMANDS[name].split(":")
        run = getattr(importlib.import_module(f"{__package__}.{module}"), function)
        groups[group].command(command, cls=Command)(run)
    return app


def main() -> None:
    # The arrays here are small; a pool of BLAS threads would only spin.
    for library in ("OPENBLAS", "OMP", "MKL"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the locale cannot spell is no error
        sys.stdout.reconfigure(errors="backslashreplace")
    logging.basicConfig(format="%(message)s")
    logging.getLogger("leadwire").setLevel(logging.INFO)
    watchdog.start()
    sys.exit(run(sys.argv[1:]))


def run(arguments: list[str]) -> int:
    """Run one command and return its exit code."""
    from leadwire.dsp.errors import LeadwireError

    command = typer.main.get_command(build(arguments))
    for each in getattr(command, "commands", {}).values():
        name_variables(each)
    try:
        return int(command.main(arguments, "leadwire", standalone_mode=False) or 0)
    except (KeyboardInterrupt, typer.Abort):
        return INTERRUPTED
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except LeadwireError as error:
        return _fail(str(error), FAILED)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        return _fail(where + (error.strerror or str(error)), FAILED)
    except typer.TyperException as error:
        if type(error).__name__ == "NoArgsIsHelpError":
            print(error.format_message(), file=sys.stderr)
            return WRONG_CALL
        return _fail(f"{error.format_message()} (see --help)", WRONG_CALL)


def _group(summary: str, *, top: bool = False) -> typer.Typer:
    return typer.Typer(
        help=summary,
        no_args_is_help=True,
        add_completion=top,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )


def _print_version(asked: bool) -> None:
    if asked:
        from leadwire import __version__

        print(f"leadwire {__version__}")
        raise typer.Exit


def _common_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def _fail(message: str, code: int) -> int:
    print("leadwire:", *message.split(), file=sys.stderr)
    return code


if __name__ == "__main__":
    main()
