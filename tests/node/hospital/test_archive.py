"""The receiver's DICOM listener, as DCMTK's clients meet it."""

import struct
import threading
from contextlib import contextmanager
from datetime import timedelta

import pydicom
import pytest

from leadwire.codecs.dicom import Identity, read_waveform, write_waveform
from leadwire.codecs.dicom.datasets import query
from leadwire.codecs.dicom.summary import same_content
from leadwire.codecs.recording import Patient
from leadwire.dsp.errors import FormatError
from leadwire.node.hospital.inbound.archive import Archive
from leadwire.node.store.database import open_store
from leadwire.node.store.runs import find_runs
from leadwire.node.store.tables.signal import unanalysed
from leadwire.transport.dicom import associations, provider, user
from leadwire.transport.tcp.listener import Gate
from leadwire.transport.tcp.peers import Address, AllowList, PeerUnavailable, Rejected
from leadwire.transport.tcp.tls import client_context, server_context
from support import data, free_port
from support.hospital import (
    START,
    certificate,
    connect,
    dcmtk_server,
    isolated,
    message,
    recording,
    tool,
    until_closed,
)

OBJECTS = [
    write_waveform(recording(patient=patient, start=START + timedelta(days), kind=kind), identity)
    for patient, days, kind, identity in [
        (
            Patient("P1", "Шевченко^Тарас"),
            0,
            "ecg",
            Identity("1.1", "1.1.1", "1.1.1.1", accession="A"),
        ),
        (
            Patient("P1", "Шевченко^Тарас"),
            0,
            "eeg",
            Identity("1.1", "1.1.2", "1.1.2.1", accession="A"),
        ),
        (Patient("P_2", "O'Brien^Ann"), 10, "ecg", Identity("1.2", "1.2.1", "1.2.1.1")),
    ]
]


@contextmanager
def archive_at(folder, objects=(), callers=None, **gate):
    address = Address("127.0.0.1", free_port(), "LW")
    with open_store(folder / "state") as store:
        archive = Archive(store)
        for each in objects:
            archive.store(each, "CART")
        with provider.serve(address, Gate(**gate), callers or provider.Callers(), archive):
            yield address


def dcmtk(name, address, *arguments, **options):
    return tool(name, "-aec", address.ae_title, address.host, address.port, *arguments, **options)


def analysed(ward):
    with ward.store.writing() as db:
        db.execute(unanalysed.delete())
        return find_runs(db)


def test_matching(store):
    def studies(**keys):
        found = archive.find(query(**{"QueryRetrieveLevel": "STUDY"} | keys))
        return " ".join(each.StudyInstanceUID for each in found)

    archive = Archive(store)
    for each in OBJECTS:
        archive.store(each, "CART")
    assert (
        studies() == studies(PatientName="*") == studies(StudyInstanceUID="1.1\\1.2") == "1.1 1.2"
    )
    assert studies(PatientName="ШЕВЧ*") == studies(PatientName="шевченко^тарас^^") == "1.1"
    assert studies(PatientID="P_*") == studies(PatientName="O?Brien*") == "1.2"
    assert studies(StudyDate="20260304") == studies(StudyDate="-20260313") == "1.1"
    assert studies(StudyDate="20260305-", StudyTime="0500-0506") == "1.2"
    assert studies(ModalitiesInStudy="EEG") == studies(AccessionNumber="A") == "1.1"
    assert studies(PatientID="P%") == studies(StudyInstanceUID="1.*") == ""
    assert studies(QueryRetrieveLevel="SERIES", PatientID="P1") == "1.1 1.1"
    asked = dict.fromkeys(["ModalitiesInStudy", "NumberOfStudyRelatedInstances", "PatientAge"], "")
    answer = archive.find(query(QueryRetrieveLevel="STUDY", **asked))[0]
    assert [answer.get(keyword) or "" for keyword in asked] == [["ECG", "EEG"], 2, ""]
    with pytest.raises(FormatError, match="needs StudyInstanceUID"):
        archive.select(query(QueryRetrieveLevel="STUDY", StudyInstanceUID=""))


def test_a_carts_object_is_forwarded_as_it_came_and_a_namesake_is_kept(ward):
    names = ("ecgtoolkit_12lead_implicit", "cabolabs_1lead_200hz")
    first, second = (data(f"dicom/{name}.dcm").read_bytes() for name in names)
    for each in (first, first, second):
        Archive(ward.store).store(each, "CART")
    assert [len(run.leads) for run in analysed(ward)] == [12, 1]
    ward.filer.step()
    assert ward.deliver("dicom", "PACS@pacs:104") == [first]
    assert ward.deliver("dicom", "CART@cart:104") == []
    status = ward.status()
    assert "another object has its UID" in status["set_aside"][0]["reason"]
    assert "both are kept" in status["conflicts"][0]["reason"]


def test_a_carts_object_under_a_retired_id_is_filed_anew(ward):
    Archive(ward.store).store(OBJECTS[0], "CART")
    ward.tell(message("ADT^A40", "PID|||NEW", "MRG|P1"))
    analysed(ward)
    (filed,) = ward.file()
    assert filed.recording.patient.id == "NEW"
    assert filed.identity.instance_uid != "1.1.1.1"


def test_echoscu_storescu_findscu_and_getscu(tmp_path):
    paths = sorted(data("dicom").glob("[egm]*.dcm"))
    with archive_at(tmp_path, OBJECTS) as address:
        dcmtk("echoscu", address)
        tool("dcmconv", "+tb", paths[0], tmp_path / "big")
        dcmtk("storescu", address, "-xb", tmp_path / "big")
        dcmtk("storescu", address, *paths)
        dcmtk("storescu", address, "-xi", *paths)  # a repeat, in another syntax
        listed = dcmtk("findscu", address, "-P", "-k", "0008,0052=PATIENT", "-k", "PatientName")
        assert all(name in listed for name in ("Шевченко^Тарас", "Anonymous", "Clark"))
        for path in paths:
            (out := tmp_path / path.stem).mkdir()
            study = f"StudyInstanceUID={pydicom.dcmread(path).StudyInstanceUID}"
            dcmtk("getscu", address, "-S", "-k", "0008,0052=STUDY", "-k", study, "-od", out)
            (fetched,) = out.iterdir()
            assert same_content(fetched.read_bytes(), path.read_bytes())
        with open_store(tmp_path / "state") as store, store.reading() as db:
            assert len(find_runs(db)) == len(OBJECTS) + len(paths)


@isolated
def test_movescu_and_storescp(tmp_path):
    (out := tmp_path / "out").mkdir()
    callers = provider.Callers(destinations=[Address("127.0.0.1", 11113, "SCP")])
    keys = ("-P", "-k", "0008,0052=PATIENT", "-k", "PatientID=P_2")
    with archive_at(tmp_path, OBJECTS, callers) as address:
        dcmtk("movescu", address, *keys, "-aem", "SCP", "+P", 11113, "-od", out)
        assert "DestinationUnknown" in dcmtk("movescu", address, *keys, "-aem", "X", check=False)
        (moved,) = out.iterdir()
        assert read_waveform(moved.read_bytes()).recording.same_signal(recording())
    call = user.Call(callers.destinations[0])
    with (
        dcmtk_server("storescp", "-od", out, port=11113, folder=tmp_path),
        user.storing(call) as send,
    ):
        with pytest.raises(Rejected, match="does not take"):
            send(OBJECTS[0].replace(b"9.1.2", b"9.9.9"))
        send(OBJECTS[0])
    assert len(list(out.iterdir())) == 2


def test_an_object_that_cannot_be_read_is_rejected_with_the_reason(tmp_path):
    with archive_at(tmp_path) as address, user.storing(user.Call(address)) as send:
        with pytest.raises(Rejected, match=r"0xC000.*cannot be read"):
            send(OBJECTS[0].replace(b"CS\x02\x00SS", b"CS\x02\x00MB"))
        send(OBJECTS[0])


@pytest.mark.parametrize(
    "said", [b"", b"\x01\x00\x00", b"GET / HTTP/1.1\r\n", struct.pack(">BxI", 1, 2**32 - 1)]
)
def test_a_bad_peer_is_dropped_and_others_are_served(tmp_path, said):
    with archive_at(tmp_path, timeout_s=600) as address, connect(address.port) as sock:
        sock.sendall(said)
        user.echo(user.Call(address))
    with archive_at(tmp_path, timeout_s=0.3) as address, connect(address.port) as sock:
        sock.sendall(said)
        assert until_closed(sock)[:1] in (b"", b"\x07")  # at most an A-ABORT


def test_an_open_association_cannot_keep_the_process_alive(tmp_path):
    before = set(threading.enumerate())
    with archive_at(tmp_path) as address, user.storing(user.Call(address)):
        assert {thread.daemon for thread in set(threading.enumerate()) - before} == {True}


def test_an_object_cannot_fill_the_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(associations, "MAX_MESSAGE_BYTES", 200_000)
    with archive_at(tmp_path) as address, user.storing(user.Call(address)) as send:
        for seed in range(3):
            send(write_waveform(recording(50_000, seed=seed)))
        with pytest.raises(PeerUnavailable):
            send(write_waveform(recording(150_000)))


def test_allow_lists(tmp_path):
    with archive_at(tmp_path, callers=provider.Callers(["CART"])) as address:
        user.echo(user.Call(address, "CART"))
        with pytest.raises(PeerUnavailable, match="calling ae title not recognised"):
            user.echo(user.Call(address))
    with archive_at(tmp_path, allowed=AllowList.parse(["127.0.0.2"])) as address:
        assert "Association Request Failed" in dcmtk("echoscu", address, check=False)


def test_tls(tmp_path):
    server, client = certificate(tmp_path, "server"), certificate(tmp_path, "client")
    with archive_at(tmp_path, tls=server_context(server, None, client)) as address:
        with connect(address.port) as mute:
            mute.sendall(b"\x16")
            dcmtk("echoscu", address, "+tls", client, client, "+cf", server)
        with user.storing(user.Call(address, tls=client_context(server, client))) as send:
            send(write_waveform(recording(200_000)))
        for wrong in (None, client_context(server)):
            with pytest.raises(PeerUnavailable):
                user.echo(user.Call(address, tls=wrong))
        with pytest.raises(PeerUnavailable, match="not trusted"):
            user.echo(user.Call(address, tls=client_context(client, client)))
