"""Prints the requirements of one extra, so that it can be installed without building psrk."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

import tomli

PROJECT = tomli.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]


def requirements(extra: str) -> Iterator[str]:
    for requirement in PROJECT["optional-dependencies"][extra]:
        if own := re.fullmatch(r"psrk\[(.*)\]", requirement):
            for other in own[1].split(","):
                yield from requirements(other)
        else:
            yield requirement


if __name__ == "__main__":
    print(*PROJECT["dependencies"], *requirements(sys.argv[1]), sep="\n")
