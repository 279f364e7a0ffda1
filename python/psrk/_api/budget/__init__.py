"""Choosing a step and a method from the drift that the user can bear.

`pilot` makes short runs, `series` reads drift from them, `forecast` carries that to other steps and
to the whole span, `search` picks the step and the method, and `outcome` reports on the real run.
Work is counted in evaluations and never timed, so the same call always makes the same choice.
"""
