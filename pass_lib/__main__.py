"""``python -m pass_lib`` is the ``pass-lib`` command."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
