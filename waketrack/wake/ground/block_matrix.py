"""Normal equations in square blocks, one for each wake, solved at a cost that grows as their number does."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from waketrack.core.arrays import Floats

# A step need not be exact, since the next one starts from the true gradient.
_TOLERANCE, _MAX_ITERATIONS = 3e-3, 100
# Beyond the few blocks that it is tied to most, the others add next to nothing to a block's covariance.
_CLOSEST = 4


@dataclass(frozen=True)
class BlockMatrix:
    """A symmetric positive definite matrix."""

    diagonal: Floats
    """(block, size, size)"""
    above: dict[tuple[int, int], Floats]
    """The other blocks that are not zero, by row and a greater column."""

    def solve(self, vector: Floats, damping: float) -> Floats:
        """Solve for `vector` (block, size), with the diagonal raised by the share `damping`."""
        count, size = vector.shape
        scale = np.linalg.inv(np.linalg.cholesky(self.diagonal * (1 + damping * np.eye(size))))
        # So scaled, the diagonal blocks are identities.
        entries = [(k, k, np.eye(size)) for k in range(count)]
        for (row, column), block in self.above.items():
            scaled = scale[row] @ block @ scale[column].T
            entries += [(row, column, scaled), (column, row, scaled.T)]
        rows, columns, blocks = zip(*sorted(entries, key=lambda entry: entry[:2]), strict=True)
        matrix = sparse.bsr_array((np.array(blocks), columns, np.searchsorted(rows, np.arange(count + 1))))
        solution, _ = cg(
            matrix, (scale @ vector[..., None]).ravel(), rtol=_TOLERANCE, maxiter=_MAX_ITERATIONS
        )
        return (solution.reshape(count, 1, size) @ scale)[:, 0]

    def covariances(self) -> list[Floats]:
        """The diagonal blocks of the inverse."""
        unit = 1 / np.sqrt(np.einsum("kii->ki", self.diagonal))
        ties: list[list[tuple[float, int]]] = [[] for _ in self.diagonal]
        for (row, column), block in self.above.items():
            strength = float(np.linalg.norm(unit[row, :, None] * block * unit[column]))
            ties[row].append((strength, column))
            ties[column].append((strength, row))
        size, out = self.diagonal.shape[1], []
        for own, others in enumerate(ties):
            chosen = [own, *(other for _, other in sorted(others, reverse=True)[:_CLOSEST])]
            matrix = np.block([[self._block(row, column) for column in chosen] for row in chosen])
            out.append(np.linalg.solve(matrix, np.eye(len(matrix), size))[:size])
        return out

    def _block(self, row: int, column: int) -> Floats:
        if row == column:
            return self.diagonal[row]
        block = self.above.get((min(row, column), max(row, column)), np.zeros_like(self.diagonal[0]))
        return block if row < column else block.T
