"""Every recording in the test data, read by leadwire and by wfdb, edfio, pydicom or soundfile."""

import logging
import sys
from collections import Counter

import edfio
import numpy as np
import pydicom
import soundfile
import wfdb
from public_data import DATA

from leadwire.codecs.files import read
from leadwire.dsp.errors import FormatError

REFERENCES = {
    ".hea": lambda path: wfdb.rdrecord(path.with_suffix("")).p_signal.T,
    ".edf": lambda path: np.array([signal.data for signal in edfio.read_edf(path).signals]),
    ".dcm": lambda path: pydicom.dcmread(path).waveform_array(0).T,
    ".wav": lambda path: soundfile.read(path, dtype="int16", always_2d=True)[0].T,
}


def main():
    logging.basicConfig()
    outcomes = Counter()
    for path in sorted(path for path in DATA.rglob("*") if path.suffix in REFERENCES):
        try:
            recording = read(path)
        except FormatError:
            outcomes[path.parent.name, "refused"] += 1
            continue
        ours = np.array([recording.physical(lead) for lead in range(len(recording.leads))])
        same = np.allclose(ours, REFERENCES[path.suffix](path), 1e-12, 0, equal_nan=True)
        outcomes[path.parent.name, "same values" if same else "DIFFERENT"] += 1
    for (folder, outcome), count in outcomes.items():
        print(f"{folder:10} {count:4} {outcome}")
    sys.exit(any(outcome == "DIFFERENT" for _, outcome in outcomes))


if __name__ == "__main__":
    main()
