"""Lock discipline: the lock order with its deadlocks, and the hazards that need no durations."""
