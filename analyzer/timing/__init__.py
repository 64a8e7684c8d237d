"""Response times under fixed priorities, and help with a design that misses its deadlines."""
