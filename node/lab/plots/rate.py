"""The rate controller at work: noise, rate and SNR against time."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from leadwire.device.rate import RATES_HZ, TARGET_DB
from leadwire.node.lab.rate import Experiment, Second, snr_out_db

SMOOTH_S = 3  # a single second may hold no beat


def draw(result: Experiment, path: Path, *, title: str) -> None:
    figure = Figure(figsize=(8.5, 5.5), layout="constrained")
    rate, snr = figure.subplots(2, sharex=True)
    edges_s = np.arange(len(result.adaptive) + 1)
    for seconds, name, colour in (
        (result.fixed, "fixed 1 kHz", "0.55"),
        (result.adaptive, "adaptive", "C0"),
    ):
        label = f"{name}: {sum(second.samples for second in seconds):,} samples"
        rates_hz = [second.rate_hz for second in seconds]
        rate.stairs(rates_hz, edges_s, baseline=None, color=colour, linewidth=1.8, label=label)
        snr.plot(edges_s[1:] - 0.5, _running_snr_db(seconds), color=colour, label=name)
    estimates_db = np.array([second.estimate_db for second in result.adaptive], float)
    snr.plot(edges_s[1:], estimates_db, ":", color="C0", label="controller's estimate")
    snr.axhline(TARGET_DB, color="C3", linewidth=0.9, label=f"target, {TARGET_DB:g} dB")
    for step in result.steps:
        words = "no noise" if step.snr_in_db is None else f"{step.snr_in_db:g} dB in"
        middle_s = (step.start_s + step.end_s) / 2
        rate.text(
            middle_s, 0.96, words, transform=rate.get_xaxis_transform(), ha="center", va="top"
        )
        for axes in (rate, snr) if step.snr_in_db is not None else ():
            axes.axvspan(step.start_s, step.end_s, facecolor="C1", edgecolor="k", alpha=0.08)
    rate.set(yscale="log", ylim=(180, 45_000), ylabel="Board's rate (Hz)", title=title)
    rate.set_yticks(RATES_HZ, map(str, RATES_HZ))
    rate.minorticks_off()
    snr.set(xlim=(0, edges_s[-1]), xlabel="Time (s)", ylabel="SNR after filtering (dB)")
    for axes in (rate, snr):
        axes.grid(alpha=0.25)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False)
    figure.savefig(path, dpi=130)


def _running_snr_db(seconds: list[Second]) -> list[float]:
    reach = SMOOTH_S // 2
    return [snr_out_db(seconds[max(at - reach, 0) : at + reach + 1]) for at in range(len(seconds))]
