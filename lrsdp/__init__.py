"""Certified low-rank solver for large semidefinite programs."""

from lazy_loader import attach_stub

from ._released import register_former_modules

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = attach_stub(__name__, __file__)
register_former_modules()
