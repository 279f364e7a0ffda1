"""The ``psrk`` command."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence

from psrk._cli.arguments import build_parser
from psrk._cli.output import make_streams_tolerant

__all__ = ["main"]

_FAILED = 1  # argparse itself exits with 2 on wrong usage
_INTERRUPTED = 130  # 128 + SIGINT and 128 + SIGPIPE, as a shell reports them
_PIPE_CLOSED = 141


def main(argv: Sequence[str] | None = None) -> int:
    make_streams_tolerant()
    try:
        try:
            options = build_parser().parse_args(argv)
            options.command(options)
        finally:
            _flush_output()
    except BrokenPipeError:
        return _PIPE_CLOSED
    except KeyboardInterrupt:
        print("\npsrk: interrupted", file=sys.stderr, flush=True)
        # A normal exit would wait for the integrations that other threads are in the middle of.
        os._exit(_INTERRUPTED)
    except OSError as error:
        place = "" if error.filename is None else f"{error.filename}: "
        return _fail(f"{place}{error.strerror or error}")
    except (ValueError, ModuleNotFoundError) as error:
        return _fail(str(error))
    return 0


def _flush_output() -> None:
    try:
        print(end="", flush=True)
    except OSError:
        # Python flushes once more on its way out, and would report the same fault again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise


def _fail(message: str) -> int:
    print(f"psrk: error: {message}", file=sys.stderr)
    return _FAILED
