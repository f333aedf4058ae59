"""Read, analyse, filter and write recordings. Nothing heavy loads until a name is used.

>>> import leadwire
>>> recording = leadwire.read("ecg.dcm")
>>> round(leadwire.analyze(recording).measurements.heart_rate_bpm)
70
"""

import importlib
from typing import TYPE_CHECKING

__all__ = ["Recording", "__version__", "analyze", "denoise", "read", "write"]

_EXPORTS = {
    "Recording": "codecs.recording:Recording",
    "analyze": "node.clinical.analysis:analyze_recording",
    "denoise": "dsp.filters:denoise",
    "read": "codecs.files:read",
    "write": "codecs.files:write",
}

if TYPE_CHECKING:
    from leadwire.codecs.files import read, write
    from leadwire.codecs.recording import Recording
    from leadwire.dsp.filters import denoise
    from leadwire.node.clinical.analysis import analyze_recording as analyze

    __version__: str
else:

    def __getattr__(name):
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version(__name__)
        if name not in _EXPORTS:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        path, attribute = _EXPORTS[name].split(":")
        return getattr(importlib.import_module(f"{__name__}.{path}"), attribute)

    def __dir__():
        return sorted({*globals(), *__all__})
