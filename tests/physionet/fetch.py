"""Fetches the PhysioNet records that the accuracy floors need: `make data`.

    python tests/physionet/fetch.py FOLDER [--server URL]

SHA256SUMS lists the files under their names in the test data. A file that is already there and
right is left alone, so a run that was cut off can be repeated.
"""

import argparse
import hashlib
import http.client
import sys
import urllib.error
import urllib.request
from pathlib import Path

SUMS = Path(__file__).with_name("SHA256SUMS")
SERVER = "https://physionet.org/files"
DATABASES = {
    "cudb": "cudb/1.0.0",
    "edf": "eegmmidb/1.0.0/S001",
    "ludb": "ludb/1.0.1/data",
    "mitdb": "mitdb/1.0.0",
    "noise": "nstdb/1.0.0",
    "nstdb": "nstdb/1.0.0",
    "qtdb": "qtdb/1.0.0",
    "svdb": "svdb/1.0.0",
    "vfdb": "vfdb/1.0.0",
}


def address(name: str) -> str:
    folder, file = name.split("/")
    return f"{DATABASES[folder]}/{file}"


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def fetch(name: str, checksum: str, folder: Path, server: str) -> str | None:
    """Returns what is wrong with the server's copy, which is then not kept."""
    path, url = folder / name, f"{server.rstrip('/')}/{address(name)}"
    if path.exists() and digest(path.read_bytes()) == checksum:
        return None
    try:
        with urllib.request.urlopen(url, timeout=60) as response:
            content = response.read()
    except urllib.error.HTTPError as error:
        return f"{url}: {error}"
    if digest(content) != checksum:
        return f"{url}: its checksum is {digest(content)}, and not the one listed"
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = folder / "partial"
    partial.write_bytes(content)
    partial.replace(path)
    return None


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--server", default=SERVER, help="a mirror of %(default)s")
    parser.add_argument("--sums", type=Path, default=SUMS, help="another list of files")
    given = parser.parse_args()
    records: dict[str, dict[str, str]] = {}
    for checksum, name in map(str.split, given.sums.read_text().splitlines()):
        records.setdefault(name.partition(".")[0], {})[name] = checksum
    failed = 0
    for number, (record, files) in enumerate(records.items(), 1):
        print(f"[{number}/{len(records)}] {record}", flush=True)
        # Tests look for a record by its header, so that comes last, and only to a whole record.
        for name in sorted(files, key=lambda name: name.endswith(".hea")):
            try:
                fault = fetch(name, files[name], given.folder, given.server)
            except (OSError, http.client.HTTPException) as error:
                print(f"cannot fetch {name} from {given.server}: {error}", file=sys.stderr)
                return 1
            if fault:
                print(fault, file=sys.stderr)
                failed += 1
                break
    print(f"{len(records) - failed} of {len(records)} records are in {given.folder}")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
