"""``python -m spinbound`` is the `spinbound` command."""

import sys

from spinbound.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
