"""Threads, memory, the deadline and the count of work."""
