"""What the names of a program stand for, and which of its code can bear on locking."""
