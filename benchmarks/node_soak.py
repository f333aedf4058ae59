"""Half an hour of two leads through a faulty 3G link, with 240 kills at random."""

import sys

from public_data import DATA

from leadwire.node.cli.app import main

if __name__ == "__main__":
    source = str(DATA / "mitdb" / "101.hea")
    sys.argv[1:1] = ["link", "soak", "--source", source, "--kills", "240"]
    main()
