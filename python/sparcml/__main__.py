"""The `sparcml` command, which the wheel carries beside its runtime."""

import os
import signal
import sys

from ._header import FOLDER


def main() -> None:
    # Python ignores these, and the ranks that the command starts would inherit that.
    for number in (signal.SIGPIPE, signal.SIGXFSZ):
        signal.signal(number, signal.SIG_DFL)
    command = FOLDER / "sparcml"
    os.execv(command, [str(command), *sys.argv[1:]])


if __name__ == "__main__":
    main()
