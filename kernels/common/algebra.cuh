// Sparse matrices, for the multigrid cycle and conjugate gradients.
#pragma once
#include "portable.cuh"

#define MATRIX_ARGS const int* row_start, const int* columns, const double* entries

DEVICE double row_times(MATRIX_ARGS, const double* x, Index row) {
    double sum = 0;
    for (int k = row_start[row]; k < row_start[row + 1]; ++k) sum += entries[k] * x[columns[k]];
    return sum;
}
