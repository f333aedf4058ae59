"""CPU time of DICOM and HL7 for one segment, beside pydicom and hl7apy on the same bytes."""

import io
import time
from dataclasses import replace

import pydicom
from hl7apy.parser import parse_message
from public_data import DATA

from leadwire.codecs import files
from leadwire.codecs.dicom import Identity, derive_uid, read_waveform, write_waveform
from leadwire.codecs.hl7 import read_oru, write_oru
from leadwire.codecs.recording import SEGMENT_S, Patient
from leadwire.dsp.findings import Findings, Measurements

ROUNDS = 9
FINDINGS = Findings(measurements=Measurements(heart_rate_bpm=62.1, rr_ms=966))
IDENTITY = Identity(derive_uid("study"), derive_uid("series"), derive_uid("object"))


def cost_ms(job, repeats=20):
    """The best of several rounds, since anything else on the machine only adds."""
    rounds = []
    for _ in range(ROUNDS):
        began = time.process_time()
        for _ in range(repeats):
            job()
        rounds.append((time.process_time() - began) / repeats)
    return f"{1e3 * min(rounds):.2f}"


def row(name, path, leads):
    whole = files.read(DATA / path)
    cut = whole.cut(0, round(SEGMENT_S * whole.rate_hz))
    segment = replace(
        cut,
        samples=cut.samples[:leads],
        leads=cut.leads[:leads],
        patient=Patient("1", "Doe^Jo"),
        annotations=(),
    )
    dicom = write_waveform(segment, IDENTITY, findings=FINDINGS)
    hl7 = write_oru(segment, "1", findings=FINDINGS, cites=[IDENTITY])
    built = pydicom.dcmread(io.BytesIO(dicom))
    built.decode()  # or pydicom would copy the bytes that it read, and encode nothing
    costs = [
        cost_ms(lambda: write_waveform(segment, IDENTITY, findings=FINDINGS)),
        cost_ms(lambda: built.save_as(io.BytesIO()), 5),
        cost_ms(lambda: read_waveform(dicom), 5),
        cost_ms(lambda: pydicom.dcmread(io.BytesIO(dicom)).waveform_array(0), 5),
        cost_ms(lambda: write_oru(segment, "1", findings=FINDINGS, cites=[IDENTITY])),
        cost_ms(lambda: read_oru(hl7)),
        cost_ms(lambda: parse_message(hl7.decode()), 1),
    ]
    print("|", " | ".join([name, *costs]), "|")


def main():
    print("| 5 s segment, ms | DICOM write | pydicom | DICOM read | pydicom, samples only ", end="")
    print("| ORU write | ORU read | hl7apy |\n" + "|---" * 8 + "|")
    row("1 lead, 360 Hz", "mitdb/101.hea", 1)
    row("12 leads, 1 kHz", "dicom/mortara_eli250_12lead.dcm", 12)
    row("EEG, 64 channels", "edf/S001R01.edf", 64)


if __name__ == "__main__":
    main()
