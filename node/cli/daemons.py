"""What the daemons share: options from a file or the environment, logs, and a clean stop."""

import codecs
import re
import signal
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from leadwire.transport import watchdog

if TYPE_CHECKING:
    from leadwire.transport.mqtt.address import Broker

DEFAULT_BROKER = "mqtt://127.0.0.1:1883"


def _flag(parameter: Any) -> str:
    return str(max(parameter.opts, key=len)).lstrip("-")


def name_variables(command: Any) -> None:
    """Let LEADWIRE_PATIENT_ID stand for --patient-id, and so on, if the command is a daemon."""
    for each in getattr(command, "commands", {}).values():
        name_variables(each)
    if any(parameter.name == "config" for parameter in command.params):
        for parameter in command.params:
            parameter.envvar = "LEADWIRE_" + _flag(parameter).upper().replace("-", "_")


def _load_config(context: typer.Context, path: Path | None) -> Path | None:
    return path and _take_defaults(context, path, borrowed=False)


def borrow_config(context: typer.Context, path: Path | None) -> Path | None:
    """Take from a daemon's file the options that this command has too."""
    return path and _take_defaults(context, path, borrowed=True)


def _take_defaults(context: typer.Context, path: Path, *, borrowed: bool) -> Path:
    """Make a TOML file's values the defaults, so that variables and flags still override them."""
    import difflib

    parameters = {_flag(parameter): parameter for parameter in context.command.params}
    defaults = {}
    for key, value in _read_toml(path).items():
        parameter = parameters.get(key.lower().replace("_", "-"))
        if parameter is None and borrowed:
            continue
        if parameter is None:
            close = difflib.get_close_matches(key.lower(), parameters, 1)
            hint = f"did you mean {close[0]!r}?" if close else "keys are the flags without dashes"
            raise typer.BadParameter(f"{path} sets {key!r}, which is no option; {hint}")
        if isinstance(value, dict) or (isinstance(value, list) and not parameter.multiple):
            raise typer.BadParameter(f"{path}: {key!r} takes one value")
        values = [each if isinstance(each, bool) else str(each) for each in _listed(value)]
        defaults[str(parameter.name)] = values if parameter.multiple else values[0]
    context.default_map = defaults
    return path


def _listed(value: object) -> list[object]:
    return value if isinstance(value, list) else [value]


def _with_plain_spaces(toml: str) -> str:
    """Text pasted from a web page brings no-break spaces. Those within quotes are meant."""
    kept = (
        r'"""(?:\\.|[^\\])*?"{3,5}',
        r"'''.*?'{3,5}",
        r'"(?:\\.|[^"\\])*"',
        r"'[^']*'",
        r"#[^\n]*",  # a quote in a comment opens no string
    )
    return re.sub(rf"(?s)({'|'.join(kept)})|\u00a0", lambda found: found[1] or " ", toml)


def _read_toml(path: Path) -> dict[str, Any]:
    import tomllib

    try:
        raw = path.read_bytes()
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        lines = raw.decode("utf-16" if wide else "utf-8-sig").splitlines()
        return tomllib.loads(_with_plain_spaces("\n".join(lines)))
    except OSError as error:
        raise typer.BadParameter(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise typer.BadParameter(f"{path} is not UTF-8; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise typer.BadParameter(f"{path} is not valid TOML: {error}") from None


def stop_on_signals() -> threading.Event:
    """An event that SIGTERM or Ctrl-C sets. A second signal ends the process at once."""
    stop = threading.Event()

    def on_signal(number: int, frame: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        watchdog.expect_exit()
        threading.Thread(target=stop.set).start()  # this thread may hold the event's lock

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, on_signal)
    return stop


@dataclass(frozen=True)
class DaemonOptions:
    config: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.toml",
            is_eager=True,
            callback=_load_config,
            help="Read options from a file. LEADWIRE_* variables and flags override it.",
        ),
    ] = None
    log_json: Annotated[bool, typer.Option("--log-json", help="Log as JSON lines.")] = False

    def start(self) -> threading.Event:
        """Set up logging, and return the event that asks the daemon to stop."""
        from leadwire.node.cli import logs

        logs.configure(self.log_json)
        return stop_on_signals()


@dataclass(frozen=True)
class BrokerOptions:
    broker: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            help="mqtt://HOST:PORT, mqtts://, ws:// or wss://; for a gateway, the link from "
            f"`leadwire setup --gateway`.  [default: {DEFAULT_BROKER}]",
        ),
    ] = None
    broker_user: Annotated[
        str | None, typer.Option(metavar="NAME", help="User name at the broker.")
    ] = None
    broker_password: Annotated[
        str | None,
        typer.Option(metavar="TEXT", help="Its password; best set in --config or the environment."),
    ] = None
    broker_ca: Annotated[
        Path | None,
        typer.Option(
            metavar="PEM", help="Who signed the broker's certificate, if not a public CA."
        ),
    ] = None
    broker_cert: Annotated[
        Path | None, typer.Option(metavar="PEM", help="Client certificate for the broker.")
    ] = None
    broker_key: Annotated[
        Path | None, typer.Option(metavar="PEM", help="The key of that certificate.")
    ] = None

    def parse(self) -> "Broker":
        from leadwire.dsp.errors import LeadwireError
        from leadwire.transport.mqtt.access import Invitation, is_link
        from leadwire.transport.mqtt.address import Broker

        if self.broker_key and not self.broker_cert:
            raise typer.BadParameter("--broker-key needs --broker-cert")
        try:
            if self.broker and is_link(self.broker):
                if (invitation := Invitation.parse(self.broker)).code:
                    raise LeadwireError(
                        "this link is an edge's; give it to `leadwire edge --invite`"
                    )
                return invitation.broker()
            broker = Broker.parse(
                DEFAULT_BROKER if self.broker is None else self.broker,
                user=self.broker_user,
                password=self.broker_password,
                ca=self.broker_ca,
                cert=self.broker_cert,
                key=self.broker_key,
            )
        except LeadwireError as error:
            raise typer.BadParameter(str(error)) from None
        if broker.password and not broker.user:
            raise typer.BadParameter("--broker-password needs --broker-user")
        return broker
