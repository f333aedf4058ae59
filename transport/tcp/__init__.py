"""What DICOM and MLLP share below the protocol: addresses, TLS, and accepting connections."""
