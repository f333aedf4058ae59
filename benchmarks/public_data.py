"""Where the benchmarks find the public recordings."""

import os
from pathlib import Path

DATA = Path(
    os.environ.get("LEADWIRE_TEST_DATA", Path(__file__).resolve().parents[2] / "shared" / "data")
)
