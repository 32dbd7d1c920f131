"""`python -m rdc_qcqp` is the command `rdc-qcqp`."""

import sys

from .interfaces.cli import script

if __name__ == "__main__":
    sys.exit(script())
