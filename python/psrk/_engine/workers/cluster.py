"""Advances a run's members on the workers of a Dask cluster."""

import math
import pickle
import queue
import threading
import time
from collections import deque
from contextlib import nullcontext, suppress
from typing import Any

from psrk._arguments import describe
from psrk._engine.members import Log, Members, Status
from psrk._engine.problem import Problem
from psrk._engine.settings import Settings
from psrk._engine.workers import NO_LAST_STEP, Goal
from psrk._engine.workers.threads import LocalWorkers
from psrk._errors import IntegrationWarning, warn
from psrk._extras import require

# docs/ensembles.md has the arithmetic behind these.
_BLOCKS_PER_THREAD = 4
_WIDEST_LANES = 32
_MOST_BLOCK_BYTES = 8_000_000
_LEAST_TASK_SECONDS = 10.0
_TASK_SECONDS_PER_THREAD = 0.1
_PATIENCE = 10.0  # seconds without a result, before asking whether any worker is left

# A Python function may reuse its arrays between calls, so a worker's threads take turns with it.
_python_turn = threading.Lock()


def block_size(members: int, bytes_per_member: int, threads: int, lanes: int) -> int:
    """Members in a task: a few tasks a thread, in whole vectors if that leaves no thread idle."""
    size = -(-members // (_BLOCKS_PER_THREAD * threads))
    size = min(-(-size // lanes) * lanes, -(-members // threads))
    return max(min(size, _MOST_BLOCK_BYTES // bytes_per_member), 1)


def task_seconds(threads: int) -> float:
    """How long a task runs before it hands back what it has."""
    return max(_LEAST_TASK_SECONDS, _TASK_SECONDS_PER_THREAD * threads)


def advance_block(job: bytes, block: Members, seconds: float) -> tuple[Members, list[Log]]:
    """One task. It leaves its inputs alone, so Dask can run it again if its worker dies."""
    problem, settings = pickle.loads(job)  # made by this run's own client, as is any Dask task
    members = Members._make(array.copy() for array in block)
    with _python_turn if problem.calls_python else nullcontext():
        workers = LocalWorkers(problem, settings, members)
        workers.aim(Goal(NO_LAST_STEP, settings.end))
        workers.advance(seconds)
    return members, workers.take_logs()


def _pickled(problem: Problem, settings: Settings) -> bytes:
    dumps = require("distributed.protocol.pickle", "client=").dumps
    problem = problem._replace(args=())  # each source has what it needs of them
    try:
        with suppress(Exception):
            return bytes(dumps((problem, settings)))
        return bytes(dumps((problem.without_originals(), settings)))
    except Exception as error:
        raise TypeError(
            f"the functions and args must be picklable to reach the workers, but: {error}; "
            "pointers to compiled code are valid in one process only, so use workers= for them"
        ) from error


class ClusterWorkers:
    def __init__(self, client: Any, problem: Problem, settings: Settings, members: Members) -> None:
        if not isinstance(client, require("distributed", "client=").Client):
            raise TypeError(f"client must be a dask.distributed.Client, got {describe(client)}")
        if client.asynchronous:
            raise ValueError("client must be a blocking Client, made without asynchronous=True")
        self._pickled = _pickled(problem, settings)
        self._job: Any = None
        self._client = client
        self._members = members
        # A cluster that is still starting, or adaptive, reports no threads yet.
        self._threads = sum(client.nthreads().values()) or 64
        count = len(members.status)
        lanes = _WIDEST_LANES if problem.vectorises else 1
        size = block_size(count, sum(a.nbytes for a in members) // count, self._threads, lanes)
        self._blocks = [(first, first + size) for first in range(0, count, size)]
        self._running: dict[Any, tuple[int, int]] = {}
        self._done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._logs: list[Log] = []
        self.resumable = True

    def aim(self, goal: Goal) -> None:
        """A cluster takes members to their end."""
        self._waiting = deque(self._blocks)
        # A task of its own is sent once, fetched once by each worker, and outlives any of them.
        self._job = self._client.submit(bytes, self._pickled, pure=False)
        self._heard = time.monotonic()

    def advance(self, seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while self._waiting or self._running:
            if time.monotonic() >= deadline:
                return False
            # The scheduler holds what is submitted, so it gets no more than keeps all busy.
            if self._waiting and len(self._running) < _BLOCKS_PER_THREAD * self._threads:
                self._submit(*self._waiting.popleft())
                continue
            try:
                future = self._done.get(timeout=max(deadline - time.monotonic(), 0))
            except queue.Empty:
                if self._client.status == "closed":
                    raise ConnectionError("the Dask client closed in mid-run") from None
                self._check_for_workers()
            else:
                self._collect(future)
        return True

    def _check_for_workers(self) -> None:
        if time.monotonic() - self._heard < _PATIENCE:
            return
        self._heard = time.monotonic()
        if not self._client.nthreads():
            self._heard = math.inf  # said once, until a result comes
            warn(
                "the Dask cluster has no workers, so the run is waiting for one; start some, or "
                "press Ctrl-C, which keeps the result so far in the exception's `.partial`",
                IntegrationWarning,
            )

    def _submit(self, first: int, last: int) -> None:
        block = self._members.block(first, last)
        if (block.status <= Status.RUNNING).any():
            seconds = task_seconds(self._threads)
            future = self._client.submit(advance_block, self._job, block, seconds, pure=False)
            self._running[future] = (first, last)
            future.add_done_callback(self._done.put)

    def _collect(self, future: Any) -> None:
        first, last = self._running.pop(future)
        advanced, logs = future.result()
        future.release()
        self._heard = time.monotonic()
        self.resumable = False
        for name in Members._fields:
            getattr(self._members, name)[first:last] = getattr(advanced, name)
        self._logs += [log._replace(members=log.members + first) for log in logs]
        self.resumable = True
        self._waiting.append((first, last))

    def take_logs(self) -> list[Log]:
        logs, self._logs = self._logs, []
        return logs

    def close(self) -> None:
        for future in self._running:
            future.release()  # with no one waiting for it, the scheduler drops the task
        self._running.clear()
        self._done, self._job = queue.SimpleQueue(), None
