"""The fastest mixing Markov process on a graph, which is the dual of maximum variance unfolding."""

from lazy_loader import attach_stub

__getattr__, __dir__, __all__ = attach_stub(__name__, __file__)
