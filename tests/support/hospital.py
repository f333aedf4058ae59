"""Hospital systems that we did not write, and recordings and messages to give them."""

import asyncio
import functools
import json
import os
import socket
import subprocess
import sys
import threading
import urllib.request
from contextlib import contextmanager
from datetime import datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pytest

from leadwire.codecs.recording import Lead, Patient, Recording
from support import ROOT, listening, program, wait_until
from support.servers import Process

START = datetime(2026, 3, 4, 5, 6, 7, 890123, timezone(timedelta(hours=2)))
PATIENT = Patient("P1", "Шевченко^Тарас")
TWELVE = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
INSIDE = "LEADWIRE_TEST_NAMESPACE"


def recording(length=1800, rate_hz=360.0, names=("MLII",), peak=2000, seed=0, **fields):
    samples = np.random.default_rng(seed).integers(-peak, peak, (len(names), length))
    samples = samples.astype(np.int16 if peak < 2**15 else np.int32)
    for gap in fields.get("gaps", ()):
        samples[slice(None) if gap.lead is None else gap.lead, gap.start : gap.stop] = 0
    leads = fields.pop("leads", tuple(Lead(name, 200.0, 1024.0) for name in names))
    return Recording(samples, rate_hz, leads, **{"start": START, "patient": PATIENT} | fields)


def message(kind, *segments, control_id="1"):
    header = f"MSH|^~\\&|HIS|WARD|||20260304050607||{kind}|{control_id}|P|2.5.1"
    return "\r".join([header, *segments, ""]).encode()


def order(patient, accession, control="NW", service="93000^ECG", modality="", study_uid=""):
    request = f"OBR|1|PL-{accession}||{service}{'|' * 14}{accession}{'|' * 6}{modality}"
    segments = [f"PID|||{patient}", f"ORC|{control}|PL-{accession}", request]
    return message("ORM^O01", *segments, *([f"ZDS|{study_uid}"] if study_uid else []))


def tool(name, *arguments, check=True, **options):
    """What one of DCMTK's or dicom3tools' programs prints. pynetdicom has namesakes of some."""
    beside = Path(program("dcmdump")).with_name(name)
    command = [beside if beside.exists() else program(name), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", **options)
    assert not check or done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def dciodvfy_errors(path):
    """It exits 0 on errors, so they are found in what it prints."""
    return [line for line in tool("dciodvfy", path, check=False).splitlines() if "Error" in line]


def isolated(test):
    """Run a test in a network namespace of its own, for servers that listen on every address."""

    @functools.wraps(test)
    def run(**fixtures):
        if os.environ.get(INSIDE):
            subprocess.run([program("ip"), "link", "set", "lo", "up"], check=True)
            return test(**fixtures)
        # With its own process IDs too, no server can outlive the test.
        unshare = [program("unshare"), "--net", "--pid", "--kill-child"]
        unshare += ["--map-root-user"] if os.geteuid() else []
        if subprocess.run([*unshare, "true"], capture_output=True).returncode:
            pytest.skip("needs leave to make a network namespace")
        name = os.environ["PYTEST_CURRENT_TEST"].rpartition(" ")[0]
        done = subprocess.run(
            [
                *unshare,
                sys.executable,
                "-m",
                "pytest",
                "-q",
                "--tb=short",
                "-p",
                "no:cacheprovider",
                name,
            ],
            cwd=ROOT,
            env=os.environ | {INSIDE: "1"},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        if "SKIPPED" in done.stdout:
            pytest.skip(done.stdout.partition("SKIPPED")[2].splitlines()[0])
        return None

    return run


@contextmanager
def dcmtk_server(name, *arguments, port, folder):
    assert os.environ.get(INSIDE)
    command = [Path(program("dcmdump")).with_name(name), *arguments, port]
    with Process(command, Path(folder) / f"{name}.log"):
        wait_until(lambda: listening(port), name)
        yield


class Orthanc:
    """Debian's Orthanc, as ORTHANC on port 4242. What it stores outlasts a restart."""

    address = "ORTHANC@127.0.0.1:4242"
    dicomweb = "http://127.0.0.1:8042/dicom-web"

    def __init__(self, folder):
        assert os.environ.get(INSIDE)
        self.config = Path(folder) / "orthanc.json"
        storage = str(Path(folder) / "orthanc")
        peers = {"leadwire": ["LEADWIRE", "127.0.0.1", 11112], "scp": ["SCP", "127.0.0.1", 11113]}
        settings = {
            "StorageDirectory": storage,
            "IndexDirectory": storage,
            "DefaultEncoding": "Utf8",
            "Plugins": list(map(str, Path("/usr/share/orthanc/plugins").glob("*DicomWeb.so"))),
        }
        self.config.write_text(json.dumps(settings | {"DicomModalities": peers}))

    def __enter__(self):
        self.process = Process([program("Orthanc"), self.config], self.config.with_suffix(".log"))
        wait_until(lambda: listening(4242) and listening(8042), "Orthanc")
        return self

    def __exit__(self, *error):
        self.process.stop()

    def get(self, path):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://127.0.0.1:8042/{path}") as response:
            return response.read()

    def files(self):
        return [self.get(f"instances/{id_}/file") for id_ in json.loads(self.get("instances"))]


@contextmanager
def engine(port, received, verdict=lambda message: "AA", tls=None):
    """The `hl7` package's MLLP listener. It appends each message to `received`, parsed."""
    from hl7.mllp import start_hl7_server

    async def converse(reader, writer):
        try:
            while True:
                received.append(got := await reader.readmessage())
                if code := verdict(got):
                    writer.writemessage(got.create_ack(code))
                    await writer.drain()
        except (asyncio.IncompleteReadError, OSError):
            pass
        finally:
            writer.close()

    async def serve():
        options = {"encoding": "utf-8", "limit": 2**24, "ssl": tls}
        server = await start_hl7_server(converse, "127.0.0.1", port, **options)
        started.set()
        await asyncio.to_thread(stopping.wait)
        server.close()

    started, stopping = threading.Event(), threading.Event()
    thread = threading.Thread(target=asyncio.run, args=(serve(),))
    thread.start()
    try:
        assert started.wait(60)
        yield f"127.0.0.1:{port}"
    finally:
        stopping.set()
        thread.join()


def field(parsed, segment, number):
    return str(parsed.segment(segment)[number])


def connect(port):
    return socket.create_connection(("127.0.0.1", port), timeout=60)


def until_closed(sock):
    """All that a peer sends before it hangs up."""
    got = b""
    try:
        while data := sock.recv(4096):
            got += data
    except ConnectionResetError:
        pass
    return got


def certificate(folder, name):
    """A self-signed certificate for 127.0.0.1, with its key in the same file."""
    from ipaddress import ip_address

    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import rsa

    key = rsa.generate_private_key(65537, 2048)
    subject = x509.Name.from_rfc4514_string(f"CN={name}")
    now = datetime.now(START.tzinfo)
    signed = (
        x509.CertificateBuilder(subject, subject, key.public_key(), x509.random_serial_number())
        .not_valid_before(now - timedelta(days=1))
        .not_valid_after(now + timedelta(days=1))
        .add_extension(
            x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))]), False
        )
        .sign(key, hashes.SHA256())
    )
    pem, form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    path = Path(folder) / f"{name}.pem"
    path.write_bytes(
        signed.public_bytes(pem) + key.private_bytes(pem, form, serialization.NoEncryption())
    )
    return path
