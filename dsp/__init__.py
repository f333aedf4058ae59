"""Arrays in, arrays or findings out. Missing samples are NaN."""

import importlib
from typing import TYPE_CHECKING

__all__ = [
    "Denoised",
    "FilterChoice",
    "Findings",
    "analyze_breath",
    "analyze_ecg",
    "denoise",
    "measures",
    "noise",
    "signals",
]

# Every layer imports `leadwire.dsp.errors`, so numpy and scipy load only when a name is used.
_EXPORTS = {
    "Denoised": "filters:Denoised",
    "FilterChoice": "filters:FilterChoice",
    "Findings": "findings:Findings",
    "analyze_breath": "breath:analyze",
    "analyze_ecg": "ecg:analyze",
    "denoise": "filters:denoise",
    "measures": "measures",
    "noise": "noise",
    "signals": "signals",
}

if TYPE_CHECKING:
    from leadwire.dsp import measures, noise, signals
    from leadwire.dsp.breath import analyze as analyze_breath
    from leadwire.dsp.ecg import analyze as analyze_ecg
    from leadwire.dsp.filters import Denoised, FilterChoice, denoise
    from leadwire.dsp.findings import Findings
else:

    def __getattr__(name):
        if name not in _EXPORTS:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        path, _, attribute = _EXPORTS[name].partition(":")
        module = importlib.import_module(f"{__name__}.{path}")
        return getattr(module, attribute) if attribute else module

    def __dir__():
        return sorted({*globals(), *__all__})
