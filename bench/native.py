"""Builds the C++ peers for this processor."""

import ctypes
import functools
import os
import subprocess
import tempfile
from pathlib import Path

import psrk

COMPILER = os.environ.get("CXX", "g++")


class MissingPeerError(Exception):
    """A peer is not installed, or does not offer what is asked."""


@functools.cache
def library(source: str, *flags: str) -> ctypes.CDLL:
    here = Path(__file__).parent
    includes = [f"-I{psrk.get_include()}", f"-I{here.parent / 'cpp/include'}"]
    machine = "-march=haswell" if os.environ.get("PSRK_ISA") == "avx2" else "-march=native"
    with tempfile.TemporaryDirectory() as folder:
        target = Path(folder, "peer.so")
        options = ["-std=gnu++17", "-O3", machine, "-DNDEBUG", "-shared", "-fPIC", *flags]
        command = [COMPILER, *options, *includes, here / source, "-o", target]
        try:
            subprocess.run(command, check=True, capture_output=True)
        except (OSError, subprocess.CalledProcessError) as error:
            raise MissingPeerError(f"{source} does not build") from error
        return ctypes.CDLL(str(target))
