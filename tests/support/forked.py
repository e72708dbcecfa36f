"""What a `ForkedServer` runs. It is imported once, in the process that they are all forked from."""

import gc
import os
import resource
import sys

import ambifix
import ambifix_service.app  # noqa: F401
from ambifix_cli.main import main
from ambifix_service.telemetry import logs

gc.set_threshold(50_000)
ambifix.warm_up()


def serve(arguments, environment, log, open_files):
    if open_files:
        resource.setrlimit(resource.RLIMIT_NOFILE, open_files)
    os.environ.update(environment)
    with open(log, "ab") as output:
        for stream in (1, 2):
            os.dup2(output.fileno(), stream)
    try:
        sys.exit(main(arguments))
    finally:
        logs.flush()  # A forked process runs no exit handlers.
