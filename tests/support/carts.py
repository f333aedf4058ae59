"""Writers of the formats that leadwire only reads, for tests and as seeds for fuzzing.

Each takes rows of counts at 500 Hz and 5 µV a count, with their names, and returns a file.
"""

import base64
import binascii
import io
import json
import struct
import zlib

import numpy as np

STATEMENT = "Sinus rhythm & <LVH>"
SCP_CODES = {"I": 1, "II": 2, "V1": 3, "V2": 4, "V5": 7}
ISHNE_CODES = {"I": 5, "II": 6, "V1": 11, "V2": 12, "V5": 15}
_ESCAPED = "Sinus rhythm &amp; &lt;LVH&gt;"


def aecg(rows, names):
    leads = "".join(
        f'<component><sequence><code code="MDC_ECG_LEAD_{name}"/><value><origin value="0"'
        f' unit="uV"/><scale value="0.005" unit="mV"/><digits>{" ".join(map(str, row))}</digits>'
        "</value></sequence></component>"
        for name, row in zip(names, rows, strict=True)
    )
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<AnnotatedECG xmlns="urn:hl7-org:v3"><subject><trialSubject><id extension="P7"/>
<subjectDemographicPerson><name><given>Zoë</given><family>Example</family></name>
<administrativeGenderCode code="F"/><birthTime value="19710302"/></subjectDemographicPerson>
</trialSubject></subject><component><series><code code="RHYTHM"/>
<effectiveTime><low value="20250506070809"/></effectiveTime><component><sequenceSet>
<component><sequence><code code="TIME_RELATIVE"/><value><head value="0" unit="ms"/>
<increment value="2" unit="ms"/></value></sequence></component>{leads}</sequenceSet></component>
<subjectOf><annotationSet><component><annotation><code code="MDC_ECG_INTERPRETATION"/><component>
<annotation><code code="MDC_ECG_INTERPRETATION_STATEMENT"/><value>{_ESCAPED}</value></annotation>
</component></annotation></component><component><annotation><code code="MDC_ECG_TIME_PD_QRS"/>
<value value="0.096" unit="s"/></annotation></component></annotationSet></subjectOf>
</series></component></AnnotatedECG>""".encode()


def muse(rows, names):
    leads = "".join(
        f"<LeadData><LeadSampleCountTotal>{len(row)}</LeadSampleCountTotal><LeadID>{name}</LeadID>"
        "<LeadAmplitudeUnitsPerBit>5</LeadAmplitudeUnitsPerBit>"
        f"<LeadDataCRC32>{zlib.crc32(data)}</LeadDataCRC32>"
        f"<WaveFormData>{base64.encodebytes(data).decode()}</WaveFormData></LeadData>"
        for name, row in zip(names, rows, strict=True)
        for data in [row.astype("<i2").tobytes()]
    )
    return f"""<?xml version="1.0" encoding="ISO-8859-1"?>
<!DOCTYPE RestingECG SYSTEM "restecg.dtd"><RestingECG><PatientDemographics>
<PatientID>P7</PatientID><DateofBirth>03-02-1971</DateofBirth><Gender>FEMALE</Gender>
<PatientLastName>Example</PatientLastName><PatientFirstName>Zoë</PatientFirstName>
</PatientDemographics><TestDemographics><AcquisitionTime>07:08:09</AcquisitionTime>
<AcquisitionDate>05-06-2025</AcquisitionDate></TestDemographics><RestingECGMeasurements>
<QRSDuration>96</QRSDuration><PRInterval/></RestingECGMeasurements><Diagnosis>
<DiagnosisStatement><StmtText>Sinus rhythm</StmtText></DiagnosisStatement><DiagnosisStatement>
<StmtFlag>ENDSLINE</StmtFlag><StmtText>&amp; &lt;LVH&gt;</StmtText></DiagnosisStatement></Diagnosis>
<Waveform><WaveformType>Rhythm</WaveformType><SampleBase>500</SampleBase>{leads}</Waveform>
</RestingECG>""".encode("latin-1")


def cardiosoft(rows, names):
    leads = "".join(
        f'<WaveformData lead="{name}">{",".join(map(str, row))}</WaveformData>'
        for name, row in zip(names, rows, strict=True)
    )
    return f"""<?xml version="1.0" encoding="ISO8859-1" ?><CardiologyXML><ObservationDateTime>
<Hour>7</Hour><Minute>8</Minute><Second>9</Second><Day>6</Day><Month>5</Month><Year>2025</Year>
</ObservationDateTime><PatientInfo><PID>P7</PID><Name><FamilyName>Example</FamilyName>
<GivenName>Zoë</GivenName></Name><BirthDateTime><Day>2</Day><Month>3</Month><Year>1971</Year>
</BirthDateTime><Gender>Female</Gender></PatientInfo><RestingECGMeasurements>
<QRSDuration units="ms">96</QRSDuration></RestingECGMeasurements><Interpretation><Diagnosis>
<DiagnosisText>{_ESCAPED}</DiagnosisText></Diagnosis></Interpretation><StripData>
<SampleRate units="Hz">500</SampleRate><Resolution units="uVperLsb">5</Resolution>{leads}
</StripData></CardiologyXML>""".encode("latin-1")


def philips(rows, names):
    """With XLI whose LZW uses no code but the single bytes, which is allowed and packs nothing."""
    packed = b""
    for row in rows.astype(int):
        errors = 2 * row[1:-1] - row[:-2] - row[2:]
        codes = np.r_[row[:2], errors[1:] + 64, 0].astype(">i2").view(np.uint8)
        bits = "".join(f"{byte:010b}" for byte in [*codes[::2], *codes[1::2]]) + "1" * 10
        data = _bytes(bits)
        packed += struct.pack("<IHh", len(data), 1, errors[0]) + data
    return f"""<?xml version="1.0" encoding="utf-16"?>
<restingecgdata xmlns="http://www3.medical.philips.com"><documentinfo>
<documenttype>PhilipsECG</documenttype><documentversion>1.04</documentversion></documentinfo>
<dataacquisition date="2025-05-06" time="07:08:09"><signalcharacteristics>
<samplingrate>500</samplingrate><resolution>5</resolution></signalcharacteristics></dataacquisition>
<patient><generalpatientdata><patientid>P7</patientid><name><lastname>Example</lastname>
<firstname>Zoë</firstname></name><age><dateofbirth>1971-03-02</dateofbirth></age><sex>Female</sex>
</generalpatientdata></patient><interpretations><interpretation><globalmeasurements>
<qrsdur>96</qrsdur><print>Failed</print></globalmeasurements><statement>
<leftstatement>{_ESCAPED}</leftstatement></statement></interpretation></interpretations><waveforms>
<parsedwaveforms dataencoding="Base64" compression="XLI" numberofleads="{len(names)}"
 leadlabels="{" ".join(names)}" durationperchannel="{2 * rows.shape[1]}"
>{base64.b64encode(packed).decode()}</parsedwaveforms></waveforms></restingecgdata>""".encode(
        "utf-16"
    )


def ishne(rows, names):
    def twelve(values):
        return struct.pack("<12h", *values, *[-9] * (12 - len(names)))

    header = struct.pack("<4Ih", 0, rows.shape[1], 522, 522, 1)
    header += struct.pack("<40s40s20s2h", "Zoë".encode("latin-1"), b"Example", b"P7", 2, 0)
    header += struct.pack("<13h", 2, 3, 1971, 6, 5, 2025, 7, 5, 2025, 7, 8, 9, len(names))
    header += twelve(map(ISHNE_CODES.get, names)) + twelve([1] * len(names))
    header += twelve([5000] * len(names)) + struct.pack("<h40sh", 0, b"digital", 500)
    header = header.ljust(512, b"\0")
    checksum = struct.pack("<H", binascii.crc_hqx(header, 0xFFFF))
    return b"ISHNE1.0" + checksum + header + rows.T.astype("<i2").tobytes()


def scp(rows, names, *, order=2, coded=True, beats=(), factor=1):
    """`beats` are R peaks, around which the mean beat is subtracted.

    With a `factor`, only the QRS complexes keep every sample.
    """
    rows, length = rows.astype(int), rows.shape[1]
    device = bytes(8) + b"CART1\0\x14\xc0" + bytes(20) + b"\1" + bytes(5)
    tags = {0: b"Example\0", 1: "Zoë\0".encode("latin-1"), 2: b"P7\0", 8: b"\2", 14: device}
    tags |= {5: struct.pack("<HBB", 1971, 3, 2), 25: struct.pack("<HBB", 2025, 5, 6)}
    tags |= {26: bytes([7, 8, 9]), 255: b""}
    text = STATEMENT.encode() + b"\0"
    sections = {
        1: b"".join(struct.pack("<BH", tag, len(tags[tag])) + tags[tag] for tag in sorted(tags)),
        3: bytes([len(names), len(names) << 3 | 4 | bool(beats)])
        + b"".join(struct.pack("<IIB", 1, length, SCP_CODES[name]) for name in names),
        7: struct.pack("<BB10h", 1, 0, *[29999] * 4, 400, 496, *[29999] * 4) + bytes(12),
        8: struct.pack("<BH6BBH", 0, 2025, 5, 6, 7, 8, 9, 1, 1, len(text)) + text,
    }
    if coded:
        sections[2] = struct.pack("<H", 19999)
    if beats:
        mean = np.mean([rows[:, at - 100 : at + 200] for at in beats], axis=0).round().astype(int)
        sections[5] = _scp_rows(mean, 2000, order, coded, 0)
        sections[4] = struct.pack("<3H", 600, 101, len(beats))
        sections[4] += b"".join(struct.pack("<HIII", 0, at - 99, at + 1, at + 200) for at in beats)
        sections[4] += b"".join(struct.pack("<II", at - 29, at + 30) for at in beats)
        for at in beats:
            rows[:, at - 100 : at + 200] -= mean
    if factor > 1:
        parts = np.split(rows, [at + side for at in beats for side in (-30, 30)], axis=1)
        for at in range(0, len(parts), 2):
            whole = parts[at].shape[1] // factor * factor
            means = parts[at][:, :whole].reshape(len(rows), -1, factor).mean(axis=2).round()
            parts[at] = np.hstack([means.astype(int), parts[at][:, whole:]])
        rows = np.hstack(parts)
    sections[6] = _scp_rows(rows, 2000 * factor, order, coded, factor > 1)
    pointers, body = struct.pack("<HII", 0, 136, 7), b""
    for number in range(1, 12):
        section = _scp_section(number, sections[number]) if number in sections else b""
        pointers += struct.pack("<HII", number, len(section), (143 + len(body)) * bool(section))
        body += section
    body = _scp_section(0, pointers, b"SCPECG") + body
    return _checked(struct.pack("<I", 6 + len(body)) + body)


def _scp_rows(rows, period_us, order, coded, bimodal):
    stored = [np.r_[row[:order], np.diff(row, order)] for row in rows]
    data = [_huffman(row) if coded else row.astype("<i2").tobytes() for row in stored]
    head = struct.pack(f"<HHBB{len(rows)}H", 5000, period_us, order, bimodal, *map(len, data))
    return head + b"".join(data)


def _huffman(values):
    def code(value):
        if abs(value) <= 8:
            return "1" * abs(value) + "0" + ("" if not value else "01"[value < 0])
        if -128 <= value < 128:
            return f"1111111110{value & 0xFF:08b}"
        return f"1111111111{value & 0xFFFF:016b}"

    return _bytes("".join(map(code, values.tolist())))


def _bytes(bits):
    return np.packbits(np.frombuffer(bits.encode(), np.uint8) - ord("0")).tobytes()


def _scp_section(number, body, reserved=bytes(6)):
    body += bytes(len(body) % 2)
    return _checked(struct.pack("<HIBB6s", number, 16 + len(body), 20, 20, reserved) + body)


def _checked(data):
    return struct.pack("<H", binascii.crc_hqx(data, 0xFFFF)) + data


def workbook(rows, names):
    import openpyxl

    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Recorded in room", 4])
    sheet = book.create_sheet("Signal")
    sheet.append(["time (s)", *(f"{name} (uV)" for name in names)])
    for at, column in enumerate(rows.T.tolist()):
        sheet.append([at / 500, *(5 * value for value in column)])
    book.save(saved)
    return saved.getvalue()


def json_leads(rows, names):
    leads = [
        {"name": f"{name} (uV)", "samples": [5 * value for value in row.tolist()]}
        for name, row in zip(names, rows, strict=True)
    ]
    return json.dumps({"device": {"id": 77, "sampleRate": 500}, "leads": leads}, indent=1).encode()


CARTS = {writer.__name__: writer for writer in (aecg, muse, cardiosoft, philips, scp, ishne)}
WRITERS = CARTS | {"workbook": workbook, "json": json_leads}
