"""The QR factorisation of a tall matrix, with Q kept as reflections: forming it would cost more."""

import numpy as np
import scipy


class Householder:
    """A = QR, where Q has as many columns as A. Arguments have A's dtype and number of rows."""

    def __init__(self, matrix: np.ndarray) -> None:
        factor, self._apply = scipy.linalg.get_lapack_funcs(("geqrt", "gemqrt"), (matrix,))
        self._matrix, self._rank = matrix, matrix.shape[1]
        self._adjoint = "C" if np.iscomplexobj(matrix) else "T"
        self._vectors, self._blocks, _ = factor(min(self._rank, 16), matrix)
        self.r = np.triu(self._vectors[: self._rank])

    def reduce(self, columns: np.ndarray) -> np.ndarray:
        """Q*·columns."""
        return self._turn(columns, self._adjoint)[: self._rank]

    def solve(self, columns: np.ndarray) -> np.ndarray:
        """A†·columns."""
        return scipy.linalg.solve_triangular(self.r, self.reduce(columns), check_finite=False)

    def solve_adjoint(self, sums: np.ndarray) -> np.ndarray:
        """(A†)*·sums, where `sums` has a row for each column of A."""
        root = scipy.linalg.solve_triangular(self.r, sums, trans="C", check_finite=False)
        padded = np.pad(root, [(0, len(self._matrix) - self._rank), (0, 0)])
        return self._turn(padded.astype(self._matrix.dtype), "N")

    def project(self, columns: np.ndarray) -> np.ndarray:
        """The part of `columns` that is orthogonal to A's."""
        turned = self._turn(columns, self._adjoint)
        turned[: self._rank] = 0
        return self._turn(turned, "N")

    def variances(self, sums: np.ndarray) -> np.ndarray:
        """The diagonal of S*(A*A)⁻¹S, for S = `sums`, which has a row for each column of A."""
        root = scipy.linalg.solve_triangular(self.r, sums, trans="C", check_finite=False)
        return np.sum(np.abs(root) ** 2, axis=0)

    def leverages(self) -> np.ndarray:
        """The diagonal of QQ*."""
        (solve,) = scipy.linalg.get_blas_funcs(("trsm",), (self._matrix,))
        q = solve(1.0, self.r, self._matrix, side=1)
        return np.einsum("ij,ij->i", q, q.conj()).real

    def _turn(self, columns: np.ndarray, how: str) -> np.ndarray:
        if not columns.size:
            return columns
        return self._apply(self._vectors, self._blocks, columns, trans=how)[0]
