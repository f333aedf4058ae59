"""A report as HL7 and as an Encapsulated PDF, read by programs that we did not write."""

from dataclasses import replace

import hl7
import pytest

from leadwire.codecs.dicom import Identity
from leadwire.codecs.dicom.document import Document, read_document, write_document
from leadwire.codecs.hl7 import write_oru
from leadwire.codecs.hl7.check import find_problems
from leadwire.codecs.hl7.er7 import parse
from leadwire.codecs.report import Report
from leadwire.dsp.errors import FormatError
from support.hospital import PATIENT, START, dciodvfy_errors, field, recording, tool

LINES = ["A|B^C~D\\E&F <b>Щука</b>", "OBX|9|TX|forged", "\\.br\\ stays"]
SIGNED = Report(
    "r1", 1, START, ("LVH & strain",), {"qrs_axis_deg": -35.2}, (), "\n".join(LINES), "o'b&rien"
)
IDENTITY = Identity("1.2.3", "1.2.3.4", "1.2.3.4.5", accession="A7", study_start=START)


@pytest.mark.parametrize(("version", "status"), [(0, "P"), (1, "F"), (2, "C"), (3, "C")])
def test_an_oru_has_the_status_and_the_words_of_its_report(version, status):
    data = write_oru(recording(), f"m{version}", report=replace(SIGNED, version=version))
    parsed = hl7.parse(data.decode())
    results = parsed.segments("OBX")
    assert {field(parsed, "OBR", 25)} | {str(each[11]) for each in results} == {status}
    assert field(parsed, "OBR", 3) == "r1^leadwire"
    assert parsed["OBR.F32.R1.C1.S2"] == "o'b&rien"
    values = [parsed.unescape(str(each[5])) for each in results]
    assert values == ["5", "-35", "LVH & strain", *LINES]
    assert not list(find_problems(parse(data)))


@pytest.mark.parametrize("pdf", [b"%PDF-1.4 odd!", b"%PDF-1.4 even\0"])
def test_an_encapsulated_pdf_conforms_and_gives_its_pdf_back(pdf, tmp_path):
    document = Document(pdf, PATIENT, IDENTITY, START)
    (path := tmp_path / "report.dcm").write_bytes(write_document(document, SIGNED))
    assert not dciodvfy_errors(path)
    assert read_document(path.read_bytes()) == document
    tool("dcm2pdf", path, tmp_path / "report.pdf")
    assert (tmp_path / "report.pdf").read_bytes().startswith(pdf[:-1])


def test_an_object_that_holds_no_pdf_is_refused():
    data = write_document(Document(b"<html>", PATIENT, IDENTITY, None), SIGNED)
    with pytest.raises(FormatError, match="holds no PDF"):
        read_document(data)
