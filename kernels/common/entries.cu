// The kernels that have no dimension.
#include "algebra.cuh"
#include "order.cuh"
#include "pairs.cuh"

// Arrays and bubbles

KERNEL(take_rows, const int* source, const int* rows, int words, int* out) {
    const auto take = [&](int count) {
        FOR_EACH(i) {
            for (int k = 0; k < count; ++k)
                out[i * count + k] = source[Index(rows[i]) * count + k];
        }
    };
    if (words == 1)
        take(1);  // the usual widths get loops of their own
    else if (words == 4)
        take(4);
    else
        take(words);
}

KERNEL(flag_range, const float* values, float low, float high, Flag* flags) {
    FOR_EACH(i) {
        flags[i] = values[i] > low && values[i] <= high;
    }
}

// Whether the largest word of each row lies in [least, most].
KERNEL(flag_rows, const int* source, int words, int least, int most, Flag* flags) {
    FOR_EACH(i) {
        int largest = source[i * words];
        for (int k = 1; k < words; ++k)
            largest = greater(largest, source[i * words + k]);
        flags[i] = largest >= least && largest <= most;
    }
}

KERNEL(last_of_parts, const int* values, Index length, int* out) {
    FOR_EACH(i) {
        out[i] = values[(i + 1) * length - 1];
    }
}

// Lane i sums its share of the values in order, so the result is the same for any thread count.
KERNEL(sum_and_max, const float* values, Index count, Index lanes, double* partial) {
    FOR_EACH(i) {
        double sum = 0;
        float most = 0;
        FOR_SHARE(k, i, lanes, count) {
            sum += values[k];
            most = greater(most, magnitude(values[k]));
        }
        partial[2 * i] = sum;
        partial[2 * i + 1] = most;
    }
}

KERNEL(invert_order, const int* rows, int* out) {
    FOR_EACH(i) {
        out[rows[i]] = int(i);
    }
}

// Where the deep, the implicit and the outline's bubbles end.
KERNEL(group_ends, BUBBLE_ARGS, Index count, int* out) {
    FOR_EACH(i) {
        for (int group = group_of(classification[i]);
             group < (i + 1 < count ? lesser(group_of(classification[i + 1]), 3) : 3); ++group) {
            out[group] = int(i + 1);
        }
    }
}

KERNEL(flag_deletions, BUBBLE_ARGS, LIST_ARGS, const float* overlap, float crowded, int salt, Flag* flags) {
    FOR_EACH(i) {
        flags[i] = should_delete(BUBBLES, LISTS, overlap, crowded, i, salt);
    }
}

KERNEL(delete_bubbles, BUBBLE_ARGS, const int* rows) {
    FOR_EACH(k) {
        classification[rows[k]] = DEAD;
    }
}

// Linear algebra

// out = keep * y + scale * A x
KERNEL(multiply_add, MATRIX_ARGS, const double* x, double scale, const double* y, double keep, double* out) {
    FOR_EACH(i) {
        out[i] = (keep ? keep * y[i] : 0) + scale * row_times(row_start, columns, entries, x, i);
    }
}

// One step of a Chebyshev smoother. With `fresh` on, x counts as zero.
KERNEL(smooth, MATRIX_ARGS, const double* scaling, const double* b, const double* x, int fresh, double carry,
       double gain, double* step, double* out) {
    FOR_EACH(i) {
        const double residual = fresh ? b[i] : b[i] - row_times(row_start, columns, entries, x, i);
        step[i] = (carry ? carry * step[i] : 0) + gain * scaling[i] * residual;
        out[i] = fresh ? step[i] : x[i] + step[i];
    }
}

// The factor of x is a quotient of two numbers that earlier launches left on the device, so that none waits for them.
KERNEL(combine, const double* x, double sign, const double* dividend, const double* divisor, const double* y,
       double* out) {
    FOR_EACH(i) {
        out[i] = (*divisor > 0 ? sign * *dividend / *divisor : 0) * x[i] + y[i];
    }
}

KERNEL(dot_product, const double* x, const double* y, Index count, Index lanes, double* partial) {
    FOR_EACH(i) {
        double sum = 0;
        FOR_SHARE(k, i, lanes, count) {
            sum += x[k] * y[k];
        }
        partial[i] = sum;
    }
}
