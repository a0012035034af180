"""Maximum cut: the Goemans-Williamson relaxation, a cut rounded from it, and a proved bound."""

from lazy_loader import attach_stub

__getattr__, __dir__, __all__ = attach_stub(__name__, __file__)
