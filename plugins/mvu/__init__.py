"""Maximum variance unfolding: spread a graph's nodes as far as its edge lengths allow."""

from lazy_loader import attach_stub

__getattr__, __dir__, __all__ = attach_stub(__name__, __file__)
__all__.remove("MVU")  # so that `import *` needs no scikit-learn
