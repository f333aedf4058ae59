import numpy as np
import pytest

from leadwire.device.vibration import pattern, read_code
from leadwire.device.vibration.logfile import read_motion
from leadwire.dsp.errors import FormatError, SignalError
from leadwire.node.lab.vibration_phones import Phones, record

CODE = "0071-2345-6789"
MOTION = record(pattern(CODE), Phones(), 100, np.random.default_rng(0))
SAMPLES = list(zip(MOTION.times_s.tolist(), *MOTION.axes.round(4).tolist(), strict=True))


def clock(t, mark="."):
    """Crosses midnight after 5 s."""
    seconds, ms = divmod(round(1000 * (86395 + t)) % 86_400_000, 1000)
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{mark}{ms:03}"


# A header, and a row from its number, time and axes.
EXPORTS = {
    "plain": ("time,x,y,z", lambda n, t, x, y, z: f"{t:.4f},{x},{y},{z}"),
    "no header, ms": ("", lambda n, t, x, y, z: f"{1000 * t:.0f} {x} {y} {z}"),
    "phyphox, decimal commas": (
        '"Time (s)";'
        + "".join(f'"Acceleration {axis} (m/s^2)";' for axis in "xyz")
        + '"Absolute acceleration (m/s^2)"',
        lambda n, t, x, y, z: f"{t:.6E};{x:E};{y:E};{z:E};{abs(x) + 9:E}".replace(".", ","),
    ),
    "Sensor Logger": (
        "time,seconds_elapsed,z,y,x",
        lambda n, t, x, y, z: f"{1_700_000_000 * 10**9 + round(t * 1e9)},{t},{x},{y},{z}",
    ),
    "Physics Toolbox": (
        "time,gFx,gFy,gFz,TgF,wx,wy,wz,",
        lambda n, t, x, y, z: f"{clock(t, ':')},{x},{y},{z},{abs(x)},{n % 3},{n % 5},{n % 7},",
    ),
    "SensorLog": (
        "loggingSample(N),gyroRotationX(rad/s),accelerometerTimestamp_sinceReboot(s),"
        + ",".join(f"accelerometerAcceleration{axis}(G)" for axis in "XYZ")
        + ",state(txt)",
        lambda n, t, x, y, z: f"{n},{n % 7},{5000 + t:.4f},{x},{y},{z},still",
    ),
    "gyroscope first, time last": (
        "\tgx\tgy\tgz\tax\tay\taz\ttimestamp",
        lambda n, t, x, y, z: f"{n}\t{n % 3}\t{n % 5}\t{n % 7}\t{x}\t{y}\t{z}\t{1e6 * t:.0f}",
    ),
    "dates": ("when,x,y,z", lambda n, t, x, y, z: f"2025-03-01T10:00:{t:07.4f}Z,{x},{y},{z}"),
}


def export(path, style="plain", samples=SAMPLES, encoding="utf-8"):
    header, row = EXPORTS[style]
    lines = [header, *(row(number, *sample) for number, sample in enumerate(samples))]
    path.write_text("\r\n".join(lines).lstrip("\r\n"), encoding)
    return path


@pytest.mark.parametrize("style", EXPORTS)
def test_each_app_gives_the_same_motion(tmp_path, style):
    motion = read_motion(export(tmp_path / "log.csv", style))
    assert motion.times_s == pytest.approx(MOTION.times_s - MOTION.times_s[0], abs=0.004)
    assert motion.axes == pytest.approx(MOTION.axes, abs=1e-4)


@pytest.mark.parametrize(
    "change",
    [
        lambda rows: rows[::-1],
        lambda rows: sorted(rows, key=lambda row: row[1]),
        lambda rows: [row for row in rows for _ in range(2)],
        lambda rows: [(t // 0.2 * 0.2, *axes) for t, *axes in rows],
        lambda rows: [(t, x / 9.81, y / 9.81, z / 9.81) for t, x, y, z in rows],
        lambda rows: [(t, x if n % 40 else "", y, z) for n, (t, x, y, z) in enumerate(rows)],
    ],
    ids=["newest first", "sorted by x", "rows twice", "in batches", "in g", "empty cells"],
)
def test_untidy_logs_give_the_code(tmp_path, change):
    assert read_code(export(tmp_path / "log.csv", "plain", change(SAMPLES), "utf-16")) == CODE


@pytest.mark.parametrize(
    ("samples", "advice"),
    [
        (SAMPLES[:600], "log all 15 s"),
        (SAMPLES[::20], "log at 100 or more"),
        ([(t, 0, 0, 9.81) for t, *_ in SAMPLES], "press the two devices together"),
    ],
)
def test_a_log_with_no_code_says_what_to_do(tmp_path, samples, advice):
    with pytest.raises(SignalError, match=advice):
        read_code(export(tmp_path / "log.csv", samples=samples))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no numbers"),
        ("time,x,y,z\n0,1,2,3\n", "only 1 rows"),
        ("x,y,z\n" + "1,2,3\n3,1,2\n" * 50, "no column holds the time"),
        ("time\n" + "".join(f"{n / 100}\n" for n in range(99)), "no column holds acceleration"),
    ],
    ids=["empty", "one row", "no time", "no axes"],
)
def test_what_is_not_a_log_is_refused(tmp_path, text, cause):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(FormatError, match=rf"log\.csv.*{cause}"):
        read_motion(tmp_path / "log.csv")
