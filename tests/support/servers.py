"""Real servers on loopback, each ended by the test that started it."""

import os
import pwd
import signal
import subprocess
import tempfile
import uuid
from contextlib import contextmanager
from pathlib import Path

from support import LEADWIRE, free_port, listening, program, wait_until


class Process:
    """A program in the background, with everything it prints kept in `log`."""

    def __init__(self, command, log, **options):
        self.log = Path(log)
        with self.log.open("ab") as output:
            self.popen = subprocess.Popen(
                list(map(str, command)), stdout=output, stderr=output, **options
            )

    @property
    def output(self):
        return self.log.read_text()

    def says(self, text):
        def said():
            running = self.popen.poll() is None
            assert running or text in self.output, self.output
            return text in self.output

        wait_until(said, f"{text!r} in {self.log}")

    def wait(self):
        return self.popen.wait(timeout=180)

    def stop(self, how=signal.SIGTERM):
        self.popen.send_signal(how)
        return self.wait()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.stop(signal.SIGKILL)


def daemon(*arguments, log, **options):
    """A leadwire command in the background."""
    return Process([LEADWIRE, *arguments], log, **options)


@contextmanager
def mosquitto(folder, port=None, settings=""):
    """Debian's Mosquitto; yields its URL."""
    port = port or free_port()
    config = Path(folder) / "mosquitto.conf"
    config.write_text(
        f"{settings}\nlistener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n"
    )
    with Process([program("mosquitto"), "-c", config], Path(folder) / "mosquitto.log"):
        wait_until(lambda: listening(port), "Mosquitto")
        yield f"mqtt://127.0.0.1:{port}"


@contextmanager
def postgres():
    """A PostgreSQL cluster; yields a function that makes an empty database and returns its URL."""
    import psycopg

    # PostgreSQL will not run as root.
    account = pwd.getpwnam("nobody" if os.geteuid() == 0 else pwd.getpwuid(os.geteuid()).pw_name)
    port = free_port()
    server = f"postgresql://leadwire@127.0.0.1:{port}"
    with tempfile.TemporaryDirectory() as folder:
        os.chown(folder, account.pw_uid, -1)
        options = {"user": account.pw_uid, "cwd": folder}
        cluster = ["--pgdata=data", "--username=leadwire", "--auth=trust", "--encoding=UTF8"]
        subprocess.run(
            [program("initdb"), *cluster, "--no-sync", "--no-locale"],
            check=True,
            capture_output=True,
            **options,
        )
        command = [program("postgres"), "-D", "data", "-h", "127.0.0.1", "-p", port, "-k", folder]
        with Process(command, Path(folder) / "log", **options) as process:
            process.says("ready to accept connections")

            def new_database():
                name = f"test_{uuid.uuid4().hex}"
                with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
                    connection.execute(f"CREATE DATABASE {name}")
                return f"{server}/{name}"

            try:
                yield new_database
            finally:
                process.stop(signal.SIGINT)
