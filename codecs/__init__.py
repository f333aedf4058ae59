"""Bytes to meaning and back: DICOM, HL7, files, packing, the envelope and the modem."""
