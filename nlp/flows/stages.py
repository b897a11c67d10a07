"""The small dense solve at the heart of the compiled steppers.

Their kernels take one vector as a tuple, whose length is the degree: the compiler then knows it, and unrolls the loops.
"""

from bassopt.formulations.arrays import Array
from bassopt.formulations.compiled import step


@step
def solve_shifted(degree: int, matrix: Array, shift: Array, side: Array, work: Array) -> None:
    """Overwrite `side` with the solution of `(matrix + diag(shift)) x = side`.

    Radau's differentiation matrix, scaled by the weights, has a positive definite symmetric part. A shift that
    isn't negative keeps it so, and elimination needs no pivoting.
    """
    for row in range(degree):
        for column in range(degree):
            work[row, column] = matrix[row, column]
        work[row, row] += shift[row]
    for pivot in range(degree):
        work[pivot, pivot] = 1 / work[pivot, pivot]
        for row in range(pivot + 1, degree):
            factor = work[row, pivot] * work[pivot, pivot]
            for column in range(pivot + 1, degree):
                work[row, column] -= factor * work[pivot, column]
            side[row] -= factor * side[pivot]
    for row in range(degree - 1, -1, -1):
        for column in range(row + 1, degree):
            side[row] -= work[row, column] * side[column]
        side[row] *= work[row, row]
        # Arithmetic on subnormal numbers is a hundred times slower.
        if abs(side[row]) < 1e-150:
            side[row] = 0.0
