"""The parts that the genetic methods share: ranking, coding, and searches on a cheap model.

`costs` (k, objectives) are all minimised. `violation` (k,) is 0 for a feasible point, and infinite for a failed one.
"""
