"""``python -m psrk``, the same as the ``psrk`` command."""

import sys

from psrk._cli import main

if __name__ == "__main__":
    sys.exit(main())
