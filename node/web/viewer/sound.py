"""Breath sounds as a browser can play them."""

import io
import math

import numpy as np

from leadwire.node.web.viewer.spectra import Piece
from leadwire.node.web.viewer.stretch import Stretch

LOWEST_RATE_HZ = 8000  # every browser plays this
LOUD_PERCENTILE = 99.9  # so that one knock on the stethoscope does not set the volume


def playable(stretch: Stretch) -> bytes:
    """A 16-bit WAV file, with silence in the gaps."""
    import soundfile
    from scipy.signal import resample_poly

    piece = Piece.of(stretch)
    known = np.isfinite(piece.values)
    sound = np.where(known, piece.values - (piece.values[known].mean() if known.any() else 0), 0)
    factor = math.ceil(LOWEST_RATE_HZ / piece.rate_hz)
    sound = resample_poly(sound, factor, 1)
    sound = np.clip(sound / (np.percentile(np.abs(sound), LOUD_PERCENTILE) or 1), -1, 1)
    file = io.BytesIO()
    soundfile.write(file, sound, round(piece.rate_hz * factor), "PCM_16", format="WAV")
    return file.getvalue()
