"""The link's goodput against SNR beside Dire Wolf's, what listening costs, and false frames.

python benchmarks/modem_link.py [goodput] [listening] [RECORDING ...]

Recordings of speech or music are listened to after the made-up sounds.
"""

import re
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import psutil
import soundfile
from scipy import signal

from leadwire.codecs.modem.profiles import PROFILES, TELEPHONE
from leadwire.codecs.modem.stream import bursts
from leadwire.codecs.modem.stream.listener import Ended, Listener
from leadwire.codecs.modem.stream.modes import MODES
from leadwire.dsp.channel import LineFaults, SimulatedLine
from leadwire.node.lab.line import TELEPHONE_LINE, Simulation
from leadwire.transport.sound.ports import BLOCK_S
from leadwire.transport.sound.station import ModemSettings

RATE_HZ = 48_000
SNRS_DB = (-3, 0, 3, 6, 9, 12, 15, 20, 25, 30)
LINES = {"plain": LineFaults(order=2, clock_ppm=200), "poor": TELEPHONE_LINE}
PEER_FRAMES, PEER_BYTES = 16, 200
AX25_BYTES = 19  # two addresses, control, protocol, checksum and one flag
FX25_BYTES = 8 + 255 + 1  # its tag, the Reed-Solomon block with 32 check bytes, and a flag
RNG = np.random.default_rng(0)


def peer_sound(folder, bit_per_s, fx25):
    """Frames of Dire Wolf's own making, at the power at which we send."""
    letters = RNG.integers(97, 123, (PEER_FRAMES, PEER_BYTES), np.uint8)
    (folder / "frames").write_bytes(b"\n".join(b"A>B:" + row.tobytes() for row in letters))
    flags = ["-B", str(bit_per_s), *["-J"] * (bit_per_s == 2400), *["-X", "32"] * fx25]
    command = ["gen_packets", "-r", str(RATE_HZ), *flags, "-o", "sent.wav", "frames"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    sound = soundfile.read(folder / "sent.wav")[0]
    sounding = np.convolve(np.abs(sound), np.ones(20), "same") > 1e-3
    return np.pad(sound * LineFaults.level / sound[sounding].std(), (0, RATE_HZ // 10))


def peer_goodput(folder, sound, faults, bit_per_s, fx25):
    """As if its frames followed one another with no preamble, pause or stuffed bit."""
    soundfile.write(folder / "heard.wav", SimulatedLine(faults, RATE_HZ).carry(sound), RATE_HZ)
    command = ["atest", "-B", str(bit_per_s), *["-J"] * (bit_per_s == 2400), "heard.wav"]
    said = subprocess.run(command, cwd=folder, capture_output=True).stdout
    decoded = int(re.search(rb"(\d+) packets decoded", said)[1])
    air_bytes = FX25_BYTES if fx25 else PEER_BYTES + AX25_BYTES
    return bit_per_s * PEER_BYTES / air_bytes * decoded / PEER_FRAMES


def goodput():
    speeds = (1200, 2400, 4800)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sounds = {kind: peer_sound(folder, *kind) for kind in product(speeds, (False, True))}
        for line, faults in LINES.items():
            print(f"{line} line: SNR dB | leadwire | Dire Wolf (AX.25 or FX.25) at {speeds}")
            for snr_db in SNRS_DB:
                noisy = replace(faults, snr_db=snr_db)
                ours = Simulation(noisy, ModemSettings()).goodput_bit_per_s(30, settle_s=10)
                peers = [
                    max(peer_goodput(folder, sounds[speed, x], noisy, speed, x) for x in (0, 1))
                    for speed in speeds
                ]
                print(f"| {snr_db} |", *(f"{each:,.0f} |" for each in (ours, *peers)), flush=True)


def listen(listener, sound):
    """The CPU seconds that it took, and the payloads."""
    block, began_s = round(BLOCK_S * RATE_HZ), time.process_time()
    heard = [b for at in range(0, len(sound), block) for b in listener.hear(sound[at : at + block])]
    payloads = [each.payload for each in heard if isinstance(each, Ended) and each.payload]
    return time.process_time() - began_s, payloads


def noise(seconds):
    return RNG.normal(0, 10 ** RNG.uniform(-3, -0.5), seconds * RATE_HZ)


def babble(seconds):
    """Syllables: a buzz or a hiss through three formants."""
    syllables = []
    for _ in range(5 * seconds):
        count = RATE_HZ // 5
        cycles = np.cumsum(np.linspace(*RNG.uniform(90, 260, 2), count)) / RATE_HZ
        sound = cycles % 1 - 0.5 if RNG.random() < 0.7 else RNG.normal(size=count)
        for low_hz, high_hz in ((300, 900), (900, 2300), (2300, 3300)):
            sound = signal.lfilter(*signal.iirpeak(RNG.uniform(low_hz, high_hz), 4, RATE_HZ), sound)
        syllables.append(sound / sound.std() * np.hanning(count) * RNG.uniform(0, 0.2))
    return np.concatenate(syllables)


def music(seconds):
    """Plucked chords over a drum."""
    time_s, chords = np.arange(RATE_HZ // 4) / RATE_HZ, []
    for _ in range(4 * seconds):
        notes_hz = 220 * 2 ** (RNG.integers(-12, 30, 3) / 12)
        tones = sum(signal.sawtooth(2 * np.pi * hz * time_s) for hz in notes_hz)
        drum = RNG.normal(size=len(time_s)) * np.exp(-60 * time_s)
        chords.append(0.08 * (tones * np.exp(-6 * time_s) + drum))
    return np.concatenate(chords)


def listening(recordings):
    for profile, (mode, snr_db) in product(PROFILES.values(), ((3, 3), (len(MODES) - 1, 26))):
        header = bursts.Header(True, mode, 0, min(int(profile.baud) // 16, bursts.MOST_UNITS))
        payloads = [RNG.bytes(bursts.capacity(mode, header.units)) for _ in range(15)]
        sent = np.concatenate(
            [bursts.to_sound(header, each, profile, RATE_HZ) for each in payloads]
        )
        line = SimulatedLine(LineFaults(snr_db, profile.band_hz, order=1, clock_ppm=200), RATE_HZ)
        cpu_s, heard = listen(Listener(profile, RATE_HZ, upward=True), line.carry(sent))
        share = cpu_s * RATE_HZ / len(sent)
        print(
            f"{profile.name}, {MODES[mode].name}: {share:.1%} of a core, {len(heard)} of 15 bursts"
        )
    for make in (noise, babble, music):
        idle(make.__name__, (make(10) for _ in range(360)))
    for path in recordings:
        rate_hz = soundfile.info(path).samplerate
        blocks = soundfile.blocks(path, 10 * rate_hz, always_2d=True)
        idle(path, (signal.resample_poly(block[:, 0], RATE_HZ, rate_hz) for block in blocks))


def idle(name, sounds):
    listener, resident_mb = Listener(TELEPHONE, RATE_HZ, upward=True), []
    cpu_s = seconds = frames = 0
    for sound in sounds:
        took_s, payloads = listen(listener, sound)
        cpu_s += took_s
        seconds += len(sound) / RATE_HZ
        frames += len(payloads)
        resident_mb.append(psutil.Process().memory_info().rss / 2**20)
    tenth = len(resident_mb) // 10 + 1
    first_mb, last_mb = np.median(resident_mb[:tenth]), np.median(resident_mb[-tenth:])
    print(
        f"{name}: {seconds / 60:.0f} min, {frames} frames, {cpu_s / seconds:.1%} of a core; "
        f"{first_mb:.1f} MB in the first tenth, {last_mb:.1f} in the last",
        flush=True,
    )


if __name__ == "__main__":
    jobs = sys.argv[1:] or ["listening", "goodput"]
    if "listening" in jobs:
        listening([job for job in jobs if job not in ("listening", "goodput")])
    if "goodput" in jobs:
        goodput()
