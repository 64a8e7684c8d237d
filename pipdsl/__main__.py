"""`python -m pipdsl` is `pipc`."""

import sys

from pipdsl.cli import main

if __name__ == "__main__":
    sys.exit(main())
