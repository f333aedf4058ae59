"""Moving bytes: MQTT, the outbox, pairing, MLLP and DICOM networking."""
