"""Models with clocks.

For nets with general delays, `mrgp` takes one timer at a time, `periodic` timers that keep step, and `stateclasses`
any number; `stategraph` builds their graphs. `clocks` is for timed automata.
"""
