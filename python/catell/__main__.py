"""The ``catell`` command, and ``python -m catell``."""

import signal
import sys

from . import _core


def main() -> int:
    """Runs the command line, and returns its exit status."""
    # Python's own handler would wait for the run to end.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _core.main(sys.argv[1:])


if __name__ == "__main__":
    sys.exit(main())
