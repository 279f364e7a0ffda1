"""From checked arguments to a result: the problem, the run, its workers and its checkpoints."""
