"""Lets a command take related options as one frozen dataclass, and lists them under headings."""

import dataclasses
import functools
import inspect
import re
from collections.abc import Callable
from typing import Any

from typer.core import TyperCommand

HEADINGS = {
    "SourceOptions": "Signal",
    "ModemOptions": "Simulated modem",
    "LimitOptions": "Alarm limits",
    "WebOptions": "Web page",
    "HospitalOptions": "Hospital systems",
    "DaemonOptions": "Running as a service",
}
OTHER_OPTIONS = "Options"
FEW_OPTIONS = 12  # read more easily as one list


class Command(TyperCommand):
    """Plain-text help, with each group of options under a heading."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        headings = getattr(self.callback, "headings", {}) if len(self.params) > FEW_OPTIONS else {}
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], OTHER_OPTIONS: []}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                is_argument = parameter.param_type_name == "argument"
                heading = headings.get(parameter.name, OTHER_OPTIONS)
                sections.setdefault("Arguments" if is_argument else heading, []).append(record)
        for heading, records in sections.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)


def _heading(group: type) -> str:
    """`LinkOptions` is headed "Link", unless HEADINGS has better words."""
    words = re.findall("[A-Z][a-z0-9]*", group.__name__.removesuffix("Options"))
    return HEADINGS.get(group.__name__, " ".join(words).capitalize())


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer each field of a dataclass parameter as an option of its own."""
    groups: dict[str, Any] = {}
    flat: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if dataclasses.is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            flat += inspect.signature(groups[name]).parameters.values()
        else:
            flat.append(parameter)

    @functools.wraps(command)
    def run(**given: Any) -> None:
        built = {
            name: group(
                **{field.name: given.pop(field.name) for field in dataclasses.fields(group)}
            )
            for name, group in groups.items()
        }
        command(**given, **built)

    parameters = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in flat]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    run.headings = {  # type: ignore[attr-defined]
        field.name: _heading(group)
        for group in groups.values()
        for field in dataclasses.fields(group)
    }
    return run
