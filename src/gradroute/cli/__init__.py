"""The command line. It parses and prints; each command imports what it needs when it runs."""

import gc
import os
import sys


def main() -> None:
    # Idle BLAS threads would spin on the other cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports allocate half a million long-lived objects, so collect garbage less often.
    gc.set_threshold(700_000, 10, 100)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")

    from gradroute.cli.app import app

    try:
        app(prog_name="gradroute")
    finally:
        gc.freeze()  # skips the collection at exit
