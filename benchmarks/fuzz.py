"""Coverage-guided fuzzing of the parsers that face a peer or a user's file.

Needs `pip install atheris`.

    python benchmarks/fuzz.py [SECONDS [TARGET…]]

A parser may refuse its input with FormatError. Any other exception, a hang or a large allocation
is a finding: libFuzzer saves the input in the current folder, and this script exits 1.
"""

import logging
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["leadwire"]):
    from leadwire.codecs import dicom, files, hl7
    from leadwire.codecs.files.carts import ishne, scp, xml  # noqa: F401
    from leadwire.codecs.files.table import json_lists, workbook  # noqa: F401
    from leadwire.codecs.packing import pack_samples, unpack_samples
    from leadwire.codecs.recording import Gap, Lead, Patient, Recording
    from leadwire.codecs.wire import bundle, messages, pairing_messages
    from leadwire.codecs.wire.envelope import Kind, Session
    from leadwire.device.reader.acquisition import Acquisition
    from leadwire.device.virtual.simulator import Simulator
    from leadwire.dsp.errors import FormatError
    from leadwire.dsp.findings import Episode, Findings, Measurements
    from leadwire.transport.mqtt.subscription import as_lines

sys.path.append(str(TESTS := Path(__file__).resolve().parents[1] / "tests"))
from support.carts import WRITERS

SESSION = Session.keyed(bytes(32), "a" * 16)
SIGNAL = Recording(
    np.arange(40, dtype=np.int16).reshape(2, 20) ** 2,
    360,
    (Lead("MLII", 200, 1024), Lead("V1")),
    datetime(2026, 3, 14, tzinfo=UTC),
    Patient("P1", "O'Brien^Zoë"),
    (Gap(2, 5, "leads_off"),),
)
FOUND = Findings(episodes=(Episode("vf", 0, 0.03),), measurements=Measurements(61.5))


def frame(data: bytes) -> None:
    """Both as it comes, and as a paired device could have sealed it."""
    for read in (
        SESSION.up.open,
        pairing_messages.Offer.decode,
        pairing_messages.Confirmation.decode,
        messages.Sending.decode,
        messages.decode_receipts,
        messages.decode_spans,
    ):
        with suppress(FormatError):
            read(data)


def packing(data: bytes) -> None:
    with suppress(FormatError):
        unpack_samples(data, bundle.MAX_SAMPLE_BYTES)
    bundle.unpack_bundle(data)


def serial(data: bytes) -> None:
    acquisition = Acquisition(rate_hz=250 if len(data) % 2 else None)
    for step, at in enumerate(range(0, len(data), 97)):
        acquisition.feed(data[at : at + 97], step / 4)
    acquisition.flush()


def file(data: bytes) -> None:
    with tempfile.NamedTemporaryFile() as saved:
        saved.write(data)
        saved.flush()
        files.read(saved.name, rate_hz=250)


def written(name: str) -> Callable[[], list[bytes]]:
    return lambda: [WRITERS[name](np.arange(120).reshape(2, 60) ** 2 % 97, ["II", "V1"])]


def heads(*patterns: str) -> Callable[[], list[bytes]]:
    paths = [path for pattern in patterns for path in (TESTS / "cases").glob(pattern)]
    return lambda: [path.read_bytes()[:1500] for path in paths]


def serial_seeds() -> list[bytes]:
    ecg = Recording(np.arange(1000, dtype=np.int16)[None] % 100, 250, SIGNAL.leads[:1])
    boards = [Simulator(ecg, text=text, rate_hz=250) for text in (False, True)]
    return [b"".join(board.encode(board.step()) for _ in range(40)) for board in boards]


TARGETS: dict[str, tuple[Callable[[bytes], object], Callable[[], list[bytes]]]] = {
    "envelope": (frame, lambda: [SESSION.up.seal(Kind.SEGMENT, bytes(40))]),
    "packing": (
        packing,
        lambda: [
            pack_samples(SIGNAL.samples),
            bundle.pack_bundle(dicom.write_waveform(SIGNAL), b""),
        ],
    ),
    "dicom": (dicom.read_waveform, lambda: [dicom.write_waveform(SIGNAL, findings=FOUND)]),
    "er7": (hl7.read_oru, lambda: [hl7.write_oru(SIGNAL, "1", findings=FOUND, waveform=True)]),
    "serial": (serial, serial_seeds),
    "packets": (serial, heads("boards/*")),
    "topic": (as_lines, lambda: [b'{"t":1,"ecg":[1,2,null]}', b"1,2,3,4,5", b"[[1,2],[3,4]]"]),
    "exports": (file, heads("files/*.csv", "files/*.txt")),
    **{name: (file, written(name)) for name in WRITERS},
}


def fuzz(name: str, seconds: str) -> None:
    read, seeds = TARGETS[name]

    def attempt(data: bytes) -> None:
        with suppress(FormatError):
            read(data)

    warnings.simplefilter("ignore")
    logging.disable()
    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(seeds()):
            Path(corpus, str(number)).write_bytes(seed)
        flags = [
            f"-max_total_time={seconds}",
            "-seed=1",
            "-timeout=10",
            f"-artifact_prefix={name}-",
        ]
        atheris.Setup([sys.argv[0], corpus, *flags], attempt)
        atheris.Fuzz()


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        fuzz(*sys.argv[2:])
    failed = False
    for target in sys.argv[2:] or TARGETS:
        command = [sys.executable, __file__, "--one", target, *(sys.argv[1:2] or ["60"])]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
        failed |= bool(done.returncode)
        report = (
            done.stdout[-3000:] + done.stderr[-500:]
            if done.returncode
            else done.stderr.splitlines()[-1]
        )
        print(f"{target}: {report}", flush=True)
    sys.exit(failed)
