"""HL7 v2: observations and alarms out; acknowledgements, patients and orders in."""

from leadwire.codecs.hl7.oru import Observation, read_oru, write_oru

__all__ = ["Observation", "read_oru", "write_oru"]
