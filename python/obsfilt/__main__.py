"""`python -m obsfilt`."""

import sys

from obsfilt._cli import main

if __name__ == "__main__":
    sys.exit(main())
