"""The dense test of definiteness."""

from scipy.linalg.lapack import dpotrf

from .arrays import Floats


def has_cholesky_factor(matrix: Floats) -> bool:
    """Overwrites the symmetric matrix. After an overflow, LAPACK may let a NaN pivot pass."""
    root, failure = dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)
    return not failure and bool((root.diagonal() > 0).all())
