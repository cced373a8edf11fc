"""Run the command line as ``python -m popfit``."""

import sys

from popfit.cli import main

if __name__ == "__main__":
    sys.exit(main())
