"""The integrations behind the figures: run on all cores, and kept on disk as each one ends."""

from __future__ import annotations

import hashlib
import os
import sys
import zipfile
from collections.abc import Iterable
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

import psrk

Result = dict[str, NDArray[Any]]
Results = dict["Run", Result]

# The cost of an evaluation, roughly in nanoseconds. It only orders the runs and paces the bar.
_EVALUATION_COST = {"rigid_body": 8, "pendulum": 40, "toda": 250}
_IMPLICIT_EVALUATION_COST = 750


@dataclass(frozen=True)
class Run:
    """One integration from the paper's start, with `work` evaluations per unit time.

    It yields the `drift` of each invariant, and their values at `n` steps from each
    (first step, n) in `samples`.
    """

    system: Literal["rigid_body", "pendulum", "toda"]
    method: str
    work: int  # 1 / h1
    span: float
    window: float
    samples: tuple[tuple[int, int], ...] = ()
    accumulate: Literal["compensated", "plain"] = "compensated"

    @property
    def h(self) -> float:
        return psrk.method(self.method).stages / self.work

    @property
    def cost(self) -> int:
        is_explicit = psrk.method(self.method).is_explicit
        each = _EVALUATION_COST[self.system] if is_explicit else _IMPLICIT_EVALUATION_COST
        return round(self.span * self.work * each)

    @property
    def file_name(self) -> str:
        digest = hashlib.sha256(f"{psrk.__version__} {self!r}".encode()).hexdigest()
        return f"{self.system}-{self.method}-{self.work}-{digest[:12]}.npz"


def solve_from_start(system: psrk.System, span: float, **options: Any) -> psrk.Solution:
    assert system.y0 is not None
    return psrk.solve(system, (0, span), system.y0, progress=False, **options)


def measure(run: Run) -> Result:
    """Integrate. `status` is "ok", or "overflow" if the run and its samples stop at `t_final`."""
    system = getattr(psrk.systems, run.system)()
    steps = [first + np.arange(count) for first, count in run.samples]
    times = np.concatenate(steps) * run.h if steps else np.array([0, run.span])
    try:
        solution = solve_from_start(
            system,
            run.span,
            h=run.h,
            method=run.method,
            window=run.window,
            t_eval=times,
            accumulate=run.accumulate,
        )
    except psrk.IntegrationError as error:
        if error.partial is None:
            raise
        solution, status = error.partial, "overflow"
    else:
        status = "ok"
    result = {"status": np.array(status), "t_final": np.array(solution.t_final), "t": solution.t}
    for name, invariant in solution.invariants.items():
        result[name] = np.asarray(invariant.values)
        result[f"{name}_drift"] = np.asarray(invariant.drift)
    return result


def is_complete(result: Result) -> bool:
    return str(result["status"]) == "ok"


def run_all(runs: Iterable[Run], store: Path, *, workers: int, progress: bool) -> Results:
    """The result of each run. Those already in the folder `store` are not run again."""
    store.mkdir(parents=True, exist_ok=True)
    stored = {run: _load(store / run.file_name) for run in runs}
    results = {run: result for run, result in stored.items() if result is not None}
    # The longest go first, so that no core is left alone with one at the end.
    pending = sorted(stored.keys() - results.keys(), key=lambda run: (-run.cost, run.file_name))
    if not pending:
        return results
    bar = tqdm(
        desc=f"{len(pending)} of {len(stored)} runs to do",
        total=sum(run.cost for run in pending),
        bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
        smoothing=0,
        disable=not progress,
    )
    pool = ThreadPoolExecutor(workers)  # `solve` releases the GIL
    try:
        futures = {pool.submit(_measure_and_save, run, store): run for run in pending}
        while futures:
            for future in wait(futures, timeout=1, return_when=FIRST_COMPLETED).done:
                run = futures.pop(future)
                results[run] = future.result()
                bar.update(run.cost)
            if progress and sys.stderr.isatty():
                bar.refresh()  # keeps the clock going through a long run
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        bar.close()
    return results


def _measure_and_save(run: Run, store: Path) -> Result:
    result = measure(run)
    # Renamed into place, so that an interruption cannot leave half a result.
    partial = store / f"{run.file_name}.{os.getpid()}.part"
    with partial.open("wb") as stream:
        np.savez(stream, **result)  # type: ignore[arg-type]
    partial.replace(store / run.file_name)
    return result


def _load(path: Path) -> Result | None:
    try:
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
            result = dict(archive)
    except (FileNotFoundError, EOFError, ValueError, zipfile.BadZipFile):
        return None
    return result if "status" in result else None
