"""An interior-point method in hundreds of bits, for small problems whose value doubles cannot settle.

Its arithmetic is FLINT's. The package `_solver.verification` calls it, and proves what it proposes.
"""
