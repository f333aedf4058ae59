"""An asystole that outlasts the window in which it began.

Analysis reports asystole only after a beat, since a line that was always flat is no patient. The
edge and the receiver see a window at a time, so they carry that knowledge over from the last one.
"""

from dataclasses import replace

from leadwire.codecs.recording import Recording
from leadwire.dsp.findings import Episode, Findings


def continue_asystole(found: Findings, window: Recording) -> Findings:
    """For a window that opens during asystole: it lasts until a beat, fibrillation or a gap."""
    ends_s = [
        *(beat.sample / window.rate_hz for beat in found.beats[:1]),
        *(episode.start_s for episode in found.episodes if episode.kind in ("vf", "vt")),
        *(gap.start / window.rate_hz for gap in window.gaps),
    ]
    end_s = min(ends_s, default=window.duration_s)
    if end_s <= 0:
        return found
    # Without that knowledge, analysis takes the flat line for noise or a fallen lead.
    later = (
        replace(episode, start_s=max(episode.start_s, end_s))
        for episode in found.episodes
        if episode.end_s > end_s
    )
    return replace(found, episodes=(Episode("asystole", 0.0, end_s), *later))
