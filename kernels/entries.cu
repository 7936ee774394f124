// Every kernel's entry: a loop over [begin, end) around a per-item function. Python reads these signatures to check
// each launch: an X_ARGS macro is one bundle of backends/bundles.py, and the other arguments go by name.
#include "common/entries.cu"
#include "plane/entries.cu"
#include "surface/entries.cu"
#include "solid/entries.cu"
