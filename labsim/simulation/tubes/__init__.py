"""Tubes and tests, as a layer above the engines: tubes in, racks out, and the racks' times back to the tubes.

Nothing before the loader depends on the line's state, so it is part of the workload. `source` leads a block
of tubes through `reception` and turns their racks into jobs with `pipetting`. Once an engine has played
those, `results` gives every test's result, and `counter` adds them up.
"""
