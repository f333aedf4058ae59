"""The views that go below the ECG paper: tachogram, spectrum, spectrogram and scalogram."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from leadwire.codecs.recording import Recording
from leadwire.dsp import views
from leadwire.dsp.arrays import Floats
from leadwire.dsp.ecg.variability import tachogram
from leadwire.dsp.findings import Findings
from leadwire.node.clinical.analysis import gaps_of
from leadwire.node.plots.ecg_paper import ECTOPIC

HIGHEST_HZ = 130.0  # the ECG, the mains and its second harmonic
RANGE_DB = 60.0
LONGEST_RR_MS = 3000.0
MOST_COLUMNS = 3000


@dataclass(frozen=True)
class Subject:
    """The tachogram shows the whole recording; the others show `signal`, the part on paper."""

    recording: Recording
    lead: int
    findings: Findings | None
    signal: Floats
    start_s: float


def draw(view: str, axes: Axes, subject: Subject) -> None:
    VIEWS[view](axes, subject)
    axes.tick_params(labelsize=7)
    for text in (axes.xaxis.label, axes.yaxis.label):
        text.set_fontsize(8)
    axes.title.set_fontsize(9)


def _tachogram(axes: Axes, subject: Subject) -> None:
    recording, gaps = subject.recording, gaps_of(subject.recording, subject.lead)
    times_s, rr_ms, nn = tachogram(subject.findings or Findings(), recording.rate_hz, gaps)
    size, other = 4 if len(nn) < 200 else 1.5, ~nn & (rr_ms < LONGEST_RR_MS)
    axes.plot(times_s[nn], rr_ms[nn], ".", markersize=size, label="normal to normal")
    axes.plot(times_s[other], rr_ms[other], ".", markersize=size, color=ECTOPIC, label="other")
    axes.set(title="Tachogram", xlim=(0, recording.duration_s), xlabel="Time (s)", ylabel="RR (ms)")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=2, fontsize=7, frameon=False)


def _spectrum(axes: Axes, subject: Subject) -> None:
    hz, density = views.spectrum(subject.signal, subject.recording.rate_hz)
    band, lead = hz <= HIGHEST_HZ, subject.recording.leads[subject.lead]
    axes.plot(hz[band], _decibels(density[band]), linewidth=0.9)
    axes.set(title="Spectrum", xlim=(0, hz[band][-1]), xlabel="Frequency (Hz)")
    axes.set_ylabel("dB re 1 mV²/Hz" if lead.has_millivolts else "Power density (dB)")
    axes.grid(linewidth=0.3)


def _spectrogram(axes: Axes, subject: Subject) -> None:
    times_s, hz, density = views.spectrogram(subject.signal, subject.recording.rate_hz)
    level_db = _decibels(density[hz <= HIGHEST_HZ])
    top_db = np.nanmax(np.append(level_db, -200))
    _map(axes, subject.start_s + times_s, hz[hz <= HIGHEST_HZ], level_db, top_db - RANGE_DB)
    axes.set_title(f"Spectrogram (dark to bright: {RANGE_DB:g} dB)")


def _scalogram(axes: Axes, subject: Subject) -> None:
    hz, amplitude = views.scalogram(subject.signal, subject.recording.rate_hz)
    columns = np.arange(0, len(subject.signal), 1 + len(subject.signal) // MOST_COLUMNS)
    _map(axes, subject.start_s + columns / subject.recording.rate_hz, hz, amplitude[:, columns], 0)
    axes.set(title="Scalogram (Morlet; brighter is larger)", yscale="log")
    ticks_hz = [tick for tick in (1, 2, 5, 10, 20, 50) if hz[0] <= tick <= hz[-1]]
    axes.set_yticks(ticks_hz, map(str, ticks_hz))
    axes.minorticks_off()


def _map(axes: Axes, times_s: Floats, hz: Floats, values: Floats, darkest: float) -> None:
    axes.pcolormesh(times_s, hz, values, vmin=darkest, cmap="magma", rasterized=True)
    axes.set(xlabel="Time (s)", ylabel="Frequency (Hz)", ylim=(hz[0], hz[-1]))


def _decibels(power: Floats) -> Floats:
    level_db: Floats = 10 * np.log10(power + 1e-20)
    return level_db


VIEWS = {
    "tachogram": _tachogram,
    "spectrum": _spectrum,
    "spectrogram": _spectrogram,
    "scalogram": _scalogram,
}
