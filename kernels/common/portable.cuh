// What differs between NVRTC and a host compiler. NVRTC has no standard headers, so none is used.
#pragma once

using Index = long long;  // every product of a count and a width is formed in 64 bits
using Key = unsigned long long;
using Flag = unsigned char;

#ifdef GPUBPM_CPU

#define DEVICE inline __attribute__((always_inline))
#define DEVICE_CALL __attribute__((noinline, flatten))  // a lambda that stays a call is not vectorised
#define KERNEL(name, ...) __attribute__((flatten)) void name(Index begin, Index end, __VA_ARGS__)
#define FOR_EACH(i) for (Index i = begin; i < end; ++i)
// A lane's share of a reduction: adjacent values here, and interleaved ones on a GPU, where that coalesces.
#define FOR_SHARE(k, lane, lanes, count) \
    for (Index k = count * lane / lanes, stop = count * (lane + 1) / lanes; k < stop; ++k)
#define BLOCK_KERNEL KERNEL
#define FOR_BLOCKS FOR_EACH
#define SHARED
#define VECTORISE _Pragma("omp simd")
#define VECTOR_WIDTH 8
// Items that are worked on side by side, one in each lane of the widest vectors. The last batch has a lower `count`.
#define BATCH_WIDTH 16
#define FOR_BATCHES(first, count, width) \
    for (Index first = begin, count; (count = lesser<Index>(end - first, width)) > 0; first += width)
#define UNROLL _Pragma("GCC unroll 20")
#define ROLLED _Pragma("GCC unroll 1")  // unrolled first, a short loop is not vectorised
#define PREFETCH(address) __builtin_prefetch(address)

DEVICE int atomic_add(int* at, int value) { return __atomic_fetch_add(at, value, __ATOMIC_RELAXED); }
DEVICE int atomic_exchange(int* at, int value) { return __atomic_exchange_n(at, value, __ATOMIC_RELAXED); }
template <class T>
DEVICE void atomic_raise(T* at, T value) {
    T seen = __atomic_load_n(at, __ATOMIC_RELAXED);
    while (seen < value && !__atomic_compare_exchange_n(at, &seen, value, false, __ATOMIC_RELAXED, __ATOMIC_RELAXED)) {
    }
}
DEVICE void raise_flag(Flag* at) { __atomic_store_n(at, 1, __ATOMIC_RELAXED); }
DEVICE float root(float x) { return __builtin_sqrtf(x); }
DEVICE double root(double x) { return __builtin_sqrt(x); }
DEVICE float exponential(float x) { return __builtin_expf(x); }
DEVICE int bits_of(float x) {
    int bits;
    __builtin_memcpy(&bits, &x, 4);
    return bits;
}
DEVICE float float_of(int bits) {
    float x;
    __builtin_memcpy(&x, &bits, 4);
    return x;
}
DEVICE Index bits_of(double x) {
    Index bits;
    __builtin_memcpy(&bits, &x, 8);
    return bits;
}
DEVICE double double_of(Index bits) {
    double x;
    __builtin_memcpy(&x, &bits, 8);
    return x;
}

// A block kernel gives each item a block of lanes, and is a sequence of these phases. Here, lanes are turns of a loop.
template <class Work>
DEVICE void one_lane(Work work) {
    work();
}
template <class Work>
DEVICE void each_lane(int count, Work work) {
    for (int k = 0; k < count; ++k)
        work(k);
}
template <int WIDTH, class Work>
DEVICE void each_lane_of_rows(int rows, Work work) {
    for (int row = 0; row < rows; ++row) {
        ROLLED
        for (int k = 0; k < WIDTH; ++k)
            work(row, k);
    }
}
template <class T>
DEVICE void copy_by_lanes(T& to, const T& from) {
    to = from;
}

#else

#define DEVICE __device__ __forceinline__
#define DEVICE_CALL __device__ __noinline__
#define KERNEL(name, ...) extern "C" __global__ void name(Index begin, Index end, __VA_ARGS__)
#define FOR_EACH(i) \
    for (Index i = begin + Index(blockIdx.x) * blockDim.x + threadIdx.x; i < end; i += Index(gridDim.x) * blockDim.x)
#define FOR_SHARE(k, lane, lanes, count) for (Index k = lane; k < count; k += lanes)
#define BLOCK_KERNEL KERNEL
#define FOR_BLOCKS(i) for (Index i = begin + blockIdx.x; i < end; i += gridDim.x)
#define SHARED __shared__
#define VECTORISE
#define VECTOR_WIDTH 1
#define BATCH_WIDTH 1
#define FOR_BATCHES(first, count, width) \
    FOR_EACH(first)                      \
        if (constexpr int count = 1; true)
#define UNROLL _Pragma("unroll")
#define ROLLED
#define PREFETCH(address)

DEVICE int atomic_add(int* at, int value) { return atomicAdd(at, value); }
DEVICE int atomic_exchange(int* at, int value) { return atomicExch(at, value); }
template <class T>
DEVICE void atomic_raise(T* at, T value) {
    atomicMax(at, value);
}
DEVICE void raise_flag(Flag* at) { __stcg(at, Flag(1)); }  // any number may at once; bytes have no atomics
DEVICE float root(float x) { return sqrtf(x); }
DEVICE double root(double x) { return sqrt(x); }
DEVICE float exponential(float x) { return expf(x); }
DEVICE int bits_of(float x) { return __float_as_int(x); }
DEVICE float float_of(int bits) { return __int_as_float(bits); }
DEVICE Index bits_of(double x) { return __double_as_longlong(x); }
DEVICE double double_of(Index bits) { return __longlong_as_double(bits); }

// Between phases, every lane takes the same way, by values that only `one_lane` writes. So that one first waits too.
template <class Work>
DEVICE void one_lane(Work work) {
    __syncthreads();
    if (threadIdx.x == 0) work();
    __syncthreads();
}
template <class Work>
DEVICE void each_lane(int count, Work work) {
    _Pragma("unroll 1") for (int k = threadIdx.x; k < count; k += blockDim.x) work(k);
    __syncthreads();
}
template <int WIDTH, class Work>
DEVICE void each_lane_of_rows(int rows, Work work) {
    each_lane(rows * WIDTH, [&](unsigned k) { work(k / WIDTH, k % WIDTH); });
}
template <class T>
DEVICE void copy_by_lanes(T& to, const T& from) {
    static_assert(alignof(T) == sizeof(Key));
    __syncthreads();
    each_lane(sizeof(T) / sizeof(Key),
              [&](int k) { reinterpret_cast<Key*>(&to)[k] = reinterpret_cast<const Key*>(&from)[k]; });
}

#endif

template <class T>
DEVICE T lesser(T a, T b) {
    return a < b ? a : b;
}
template <class T>
DEVICE T greater(T a, T b) {
    return a > b ? a : b;
}
template <class T>
DEVICE T clamped(T x, T low, T high) {
    return lesser(greater(x, low), high);
}
template <class T>
DEVICE T magnitude(T x) {
    return greater(x, -x);
}
DEVICE Index round_down(double x) {
    Index n = Index(x);
    return n - (x < double(n));
}
DEVICE Index round_up(double x) { return -round_down(-x); }

// A bijection on 32 bits: priorities made from it never tie.
DEVICE unsigned scramble(unsigned value, unsigned salt) {
    value += salt * 0x9E3779B9u;
    value = (value ^ (value >> 16)) * 0x85EBCA6Bu;
    value = (value ^ (value >> 13)) * 0xC2B2AE35u;
    return value ^ (value >> 16);
}
DEVICE float uniform(unsigned value, unsigned salt) { return float(scramble(value, salt) >> 8) / 16777216.0f; }
