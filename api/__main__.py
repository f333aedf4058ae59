"""`python -m leadwire`, which is the `leadwire` command."""

from leadwire.node.cli.app import main

if __name__ == "__main__":
    main()
