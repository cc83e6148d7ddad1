"""The `pwlac` command: argument parsing only."""

import json
import os
import sys
import time

STARTED = time.monotonic()  # --time-limit counts from here
DONE, NO_ANSWER, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


def main() -> None:
    try:
        _run()
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(NO_ANSWER)


def _run() -> None:
    from pwlac_fast.cli.app import app
    from pwlac_fast.errors import PwlacError, SolverError
    from pwlac_fast.report.terminal import say

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a name that the terminal cannot encode is no reason to stop
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="pwlac")
    except (PwlacError, MemoryError) as error:
        message = str(error) if isinstance(error, PwlacError) else "there is not enough memory"
        say(f"error: {message}", errors=True, style="red")
        if "--json" in sys.argv:
            print(json.dumps({"error": message}))
        sys.exit(NO_ANSWER if isinstance(error, SolverError | MemoryError) else BAD_INPUT)
