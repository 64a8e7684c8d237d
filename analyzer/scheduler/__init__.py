"""The scheduler that defines blocking: a simulator for one schedule, and an explorer for all of them."""
