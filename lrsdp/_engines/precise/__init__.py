"""An interior-point method in hundreds of bits, for small problems whose value doubles cannot settle.

Its arithmetic is FLINT's. It makes no bid: `_solver.verification` calls it, and proves what it proposes.
"""
