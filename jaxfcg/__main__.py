"""`python -m jaxfcg`."""

import sys

from jaxfcg.cli import main

if __name__ == "__main__":
    sys.exit(main())
