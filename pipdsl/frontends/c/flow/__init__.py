"""The abstract interpreter. It runs each thread of a program and yields the graph of its lock events.

Paths that hold the same locks are merged, and paths that hold different ones are kept apart with what they know.
So the work grows with the number of lock states, not of paths. A call is summarized once per distinct input.
"""
