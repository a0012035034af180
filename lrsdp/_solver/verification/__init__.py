"""Looks for the points that `_enclosure` turns into bounds on the optimum, and judges an answer by them.

Nothing here is trusted: a mistake costs a bound, or time.
"""
