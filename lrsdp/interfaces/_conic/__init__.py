"""Turns a conic program, as modelling layers state it, into a Problem: directly or through its dual."""
