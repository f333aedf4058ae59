"""DICOM networking, through pynetdicom: `user` calls other systems, `provider` answers them."""
