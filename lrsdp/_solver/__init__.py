"""The staircase that drives the engines, and what it returns."""
