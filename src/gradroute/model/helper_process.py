"""A second Python process, for work that the interpreter's lock keeps off a thread."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from gradroute.model.second_core import core_to_spare

# It imports from where this process does, and not from the working folder.
_PROGRAM = "import sys; sys.path[:] = sys.argv[1:]; import {0}; {0}.main()"


@contextmanager
def helper_process(module: str) -> Iterator["subprocess.Popen[bytes] | None"]:
    """Run `module.main()`, with pipes for its input and output, until the block ends.

    It yields None if no core is spare. A helper only saves time: it may fail, and says nothing.
    """
    process = None
    if core_to_spare():
        with suppress(OSError):
            process = subprocess.Popen(
                [sys.executable, "-c", _PROGRAM.format(module), *sys.path],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
            )
    try:
        yield process
    finally:
        if process is not None:
            process.kill()
            with suppress(OSError), process:  # which closes the pipes, and waits
                pass
