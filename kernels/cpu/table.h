// The kernels as one instruction set's compilation exposes them.
#pragma once

union Argument { void* pointer; long long integer; double real; };

struct Entry {
    const char* name;
    const char* kinds;  // one letter an argument: p(ointer), i(nteger) or r(eal)
    void (*run)(long long begin, long long end, const Argument* arguments);
};

// Each ends with an entry whose name is null.
const Entry* baseline_kernels();
const Entry* avx2_kernels();
const Entry* avx512_kernels();
