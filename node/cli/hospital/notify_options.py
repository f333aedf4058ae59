"""The receiver's flags for notifications."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from leadwire.node.receiver.notifier import Target
    from leadwire.node.store.database import Store


@dataclass(frozen=True)
class NotificationOptions:
    notify: Annotated[
        list[str] | None,
        typer.Option(
            metavar="URL",
            help="Tell this Apprise URL of alarms that stay unacknowledged; repeat for more. "
            "It holds secrets, so it is best set in --config or the environment.",
        ),
    ] = None
    notify_after: Annotated[
        float,
        typer.Option(metavar="S", min=0, max=86_400, help="How long an alarm waits before that."),
    ] = 60
    notify_test: Annotated[
        bool, typer.Option("--notify-test", help="Send a test message to each URL, and exit.")
    ] = False

    def __post_init__(self) -> None:
        if self.notify_test and not self.notify:
            raise typer.BadParameter("needs --notify too", param_hint="--notify-test")
        if not self.notify_after >= 0:
            raise typer.BadParameter("takes a number of seconds", param_hint="--notify-after")

    def targets(self) -> "list[Target]":
        if not self.notify:
            return []
        from leadwire.dsp.errors import LeadwireError
        from leadwire.node.receiver.notifier import Target

        try:
            return [Target(url, number) for number, url in enumerate(self.notify, 1)]
        except LeadwireError as error:
            raise typer.BadParameter(str(error)) from None

    def steps(self, store: "Store", targets: "list[Target]") -> list[Callable[[], None]]:
        """What the receiver has to repeat for them."""
        if not targets:
            return []  # without loading Apprise
        from leadwire.node.receiver.notifier import Notifier

        return [
            Notifier(store, each, timedelta(seconds=self.notify_after)).step for each in targets
        ]

    def test(self) -> None:
        from leadwire.node.receiver.notifier import NotSent

        failures = []
        for target in self.targets():
            try:
                target.test()
                print(f"{target.name} took the test message")
            except NotSent as error:
                failures.append(str(error))
        if failures:
            raise NotSent(". ".join(failures))
