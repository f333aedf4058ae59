"""Real sound servers, TNCs and serial cables for the links that are not IP."""

import os
import pty
import select
import tempfile
import threading
import tty
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from support import program, wait_until
from support.servers import Process


@contextmanager
def pulseaudio(*sinks):
    """A sound server with null sinks. Yields a function that makes a client's environment."""
    with tempfile.TemporaryDirectory() as folder:
        socket = Path(folder) / "native"
        modules = [f"module-native-protocol-unix socket={socket} auth-anonymous=1"] + [
            f"module-null-sink sink_name={sink} rate=48000 channels=1 norewinds=1" for sink in sinks
        ]
        command = [program("pulseaudio"), "-n", "--exit-idle-time=-1", "--use-pid-file=no"]
        own = os.environ | {"HOME": folder, "XDG_RUNTIME_DIR": folder, "XDG_CONFIG_HOME": folder}
        loads = [f"--load={module}" for module in modules[::-1]]
        with Process([*command, "--disable-shm", *loads], Path(folder) / "log", env=own):
            wait_until(socket.exists, "PulseAudio")
            own["PULSE_SERVER"] = f"unix:{socket}"
            yield lambda play, hear: own | {"PULSE_SINK": play, "PULSE_SOURCE": f"{hear}.monitor"}


@contextmanager
def cable(ends):
    """Serial ports, each of which reads what the others write. Yields their paths."""
    pairs, stop = [pty.openpty() for _ in range(ends)], threading.Event()
    masters = [master for master, _ in pairs]

    def relay():
        while not stop.is_set():
            for source in select.select(masters, [], [], 0.1)[0]:
                data = os.read(source, 1 << 16)
                for other in set(masters) - {source}:
                    with suppress(BlockingIOError):  # nobody reads that end
                        os.write(other, data)

    with ExitStack() as stack:
        for master, port in pairs:
            tty.setraw(port)
            os.set_blocking(master, False)
            stack.callback(os.close, master)
            stack.callback(os.close, port)
        thread = threading.Thread(target=relay)
        thread.start()
        stack.callback(thread.join)
        stack.callback(stop.set)
        yield [os.ttyname(port) for _, port in pairs]


@contextmanager
def direwolf(folder, name, kiss_port, environment, bit_per_s=9600):
    """A software TNC on a serial port, with its network ports off and no network besides."""
    config = Path(folder) / f"{name}.conf"
    config.write_text(
        f"ADEVICE pulse pulse\nARATE 48000\nCHANNEL 0\nMYCALL N0CALL\nMODEM {bit_per_s}\n"
        f"AGWPORT 0\nKISSPORT 0\nSERIALKISS {kiss_port}\n"
    )
    command = [program("unshare"), "-rn", program("direwolf"), "-c", config, "-t", "0", "-q", "hd"]
    with Process(command, Path(folder) / f"{name}.log", env=environment) as process:
        yield process
