"""The loop that checks a point and steps from it, and the methods that run in it."""
