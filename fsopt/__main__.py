"""`python -m fsopt`."""

import sys

from fsopt.cli import main

if __name__ == "__main__":
    sys.exit(main())
