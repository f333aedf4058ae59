"""The modem's speed and memory, beside minimodem's Bell 202 if that is installed."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile

from leadwire.codecs import modem
from leadwire.codecs.modem.profiles import PROFILES, SOUND_RATE_HZ
from leadwire.codecs.modem.schemes import SCHEMES
from leadwire.node.lab.noisy_link import NoisyLink

LEADWIRE = Path(sys.executable).with_name("leadwire")
RNG = np.random.default_rng(0)


def measure(*command, **streams):
    """The CPU seconds and peak megabytes of a command."""
    _, status, usage = os.wait4(subprocess.Popen(command, **streams).pid, 0)
    assert status == 0, command
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def add_noise(source, target, payload_bytes, ebn0_db):
    """By blocks, since a child's peak memory starts from its parent's."""
    energy = sum(np.sum(block**2) for block in soundfile.blocks(source, 2**16))
    sigma = (energy / (8 * payload_bytes) / 10 ** (ebn0_db / 10) / 2) ** 0.5
    with soundfile.SoundFile(target, "w", soundfile.info(source).samplerate, 1, "FLOAT") as noisy:
        for block in soundfile.blocks(source, 2**16):
            noisy.write((block + RNG.normal(0, sigma, len(block))) / 8)


def commands():
    for size in (1000, 300_000):
        Path("in").write_bytes(RNG.bytes(size))
        measure(LEADWIRE, "link", "modulate", "in", "sent.wav", stdout=subprocess.DEVNULL)
        add_noise("sent.wav", "heard.wav", size, 3.5)
        cpu_s, peak_mb = measure(LEADWIRE, "link", "demodulate", "heard.wav", "out")
        assert Path("out").read_bytes() == Path("in").read_bytes()
        play_s = soundfile.info("sent.wav").duration
        print(f"  {play_s:.1f} s in {cpu_s:.2f} s of CPU: {play_s / cpu_s:.1f} x, {peak_mb:.0f} MB")


def peer():
    payload = RNG.bytes(1000)
    subprocess.run(["minimodem", "--tx", "-f", "sent.wav", "1200"], input=payload, check=True)
    play_s = soundfile.info("sent.wav").duration
    for ebn0_db in (3.5, 14, 16, 18, 20):
        exact = cpu_s = 0
        for _ in range(20):
            add_noise("sent.wav", "heard.wav", len(payload), ebn0_db)
            with Path("out").open("wb") as out:
                cpu_s += measure("minimodem", "--rx", "-q", "-f", "heard.wav", "1200", stdout=out)[
                    0
                ]
            exact += Path("out").read_bytes() == payload
        print(
            f"minimodem, {8000 / play_s:.0f} bit/s, Eb/N0 {ebn0_db} dB: {exact} of 20 exact, "
            f"{20 * play_s / cpu_s:.0f} x"
        )


def library():
    payload = RNG.bytes(1000)
    for profile in PROFILES.values():
        rates = {name: len(modem.modulate(payload, name, profile)) for name in SCHEMES}
        print(
            profile.name, *(f"{n} {8000 * SOUND_RATE_HZ / s:.0f} bit/s" for n, s in rates.items())
        )
    soundfile.write("sent.wav", modem.modulate(payload), SOUND_RATE_HZ)
    add_noise("sent.wav", "heard.wav", len(payload), 3.5)
    sound, rate_hz = soundfile.read("heard.wav")
    cpu_s = timed(lambda: modem.demodulate(sound, rate_hz))
    print(f"demodulate(), 1 kB: {cpu_s * 1000:.0f} ms, {len(sound) / rate_hz / cpu_s:.0f} x")
    for snr_db in (-6, -15, -24):
        link = NoisyLink("psk", snr_db)
        cpu_s = timed(lambda link=link: link.carry(payload * 2))
        print(f"{link.describe()}: {cpu_s * 1000:.0f} ms for 2 kB")


def timed(job, times=5):
    start_s = time.process_time()
    for _ in range(times):
        job()
    return (time.process_time() - start_s) / times


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        commands()
        library()
        if shutil.which("minimodem"):
            peer()
