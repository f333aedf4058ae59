"""The errors that leadwire raises on purpose. They live here because every layer may import dsp."""


class LeadwireError(Exception):
    """A job that cannot be done. The message is one line that names the cause and the cure."""


class SignalError(LeadwireError, ValueError):
    """Samples or parameters that a method cannot work on."""


class FormatError(LeadwireError, ValueError):
    """Bytes that are not what they claim to be, or a recording that a format cannot hold."""
