"""The web clients, against Orthanc and against servers that answer as real ones may."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from ssl import create_default_context

import pytest

from leadwire.codecs.dicom import write_waveform
from leadwire.dsp.errors import FormatError, LeadwireError
from leadwire.transport import https
from leadwire.transport.tcp.peers import NotTaken, PeerUnavailable, Rejected
from leadwire.transport.tcp.tls import client_context, server_context
from support.hospital import Orthanc, certificate, isolated, recording

STORED = json.dumps({"00081199": {"vr": "SQ", "Value": [{"00081155": {}}]}})


def failed(reason):
    return json.dumps({"00081198": {"Value": [{"00081197": {"Value": [reason]}}]}})


@contextmanager
def answering(status, body, tls=None):
    """Yields its URL, and the headers of each request."""
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            asked.append(self.headers)
            self.rfile.read(int(self.headers["Content-Length"]))
            self.send_response(status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()
            self.wfile.write(body.encode())

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        try:
            yield f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}/base/", asked
        finally:
            server.shutdown()
            thread.join()


def store(url, data=b"DICM", tls=create_default_context, **options):
    with https.storing(https.Service.parse(url, tls, **options)) as send:
        send(data)


@isolated
def test_orthanc_keeps_one_copy_of_what_is_stored_twice(tmp_path):
    data = write_waveform(recording())
    with pytest.raises(PeerUnavailable, match=r"cannot reach http://127\.0\.0\.1:8042/dicom-web"):
        store(Orthanc.dicomweb, data)
    with Orthanc(tmp_path) as orthanc:
        for _ in range(2):
            store(orthanc.dicomweb, data)
        with pytest.raises(Rejected):
            store(orthanc.dicomweb, b"not DICOM")
        with pytest.raises(PeerUnavailable, match="check the address"):
            store("http://127.0.0.1:8042/mistyped", data)
        assert orthanc.files() == [data]


@pytest.mark.parametrize(
    ("status", "body", "outcome"),
    [
        (200, "<html>Please sign in</html>", PeerUnavailable),
        (302, "", PeerUnavailable),
        (503, "", PeerUnavailable),
        (500, "", NotTaken),
        (409, failed(0xA700), NotTaken),
        (202, failed(0xC000), Rejected),
        (409, failed([1]), Rejected),
        (409, failed(0x0111), None),
        (200, '<DicomAttribute tag="00081199"/>', None),
    ],
)
def test_only_an_archives_own_word_counts_as_stored(status, body, outcome):
    with answering(status, body) as (url, asked):
        try:
            store(url)
        except LeadwireError as error:
            assert type(error) is outcome
        else:
            assert outcome is None
    assert len(asked) == 1


def test_a_transaction_that_failed_in_part_is_not_taken_for_done():
    entries = [{"response": {"status": "201 Created"}}, {"response": {"status": "422"}}]
    with (
        answering(200, json.dumps({"resourceType": "Bundle", "entry": entries})) as (url, _),
        https.transacting(https.Service.parse(url, create_default_context)) as send,
        pytest.raises(Rejected, match="422"),
    ):
        send(b"{}")


def test_both_ends_show_a_certificate(tmp_path):
    ours, theirs = certificate(tmp_path, "ours"), certificate(tmp_path, "theirs")
    with answering(200, STORED, server_context(theirs, None, ours)) as (url, asked):
        with pytest.raises(PeerUnavailable, match="not trusted"):
            store(url)
        with pytest.raises(PeerUnavailable):
            store(url, tls=lambda: client_context(theirs))
        assert not asked
        store(url.replace("//", "//me:p%40ss@"), tls=lambda: client_context(theirs, ours))
    assert asked[0]["Authorization"] == "Basic bWU6cEBzcw=="


@pytest.mark.parametrize(
    "url", ["pacs:8042", "ftp://pacs/", "https://pacs:port/", "https://me:s3cret@/", "https://a/?b"]
)
def test_a_wrong_url_is_refused_without_showing_its_password(url):
    with pytest.raises(FormatError, match="base URL") as refusal:
        https.Service.parse(url, create_default_context)
    assert "s3cret" not in str(refusal.value)


def test_no_secret_is_sent_in_the_clear_or_shown():
    with pytest.raises(FormatError, match="use https"):
        https.Service.parse("http://me:s3cret@pacs.example/", create_default_context)
    service = https.Service.parse("https://me:s3cret@pacs.example:443/web/", create_default_context)
    assert str(service) == "https://pacs.example/web"
    assert "s3cret" not in repr(service)
