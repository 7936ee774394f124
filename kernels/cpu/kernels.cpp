// Compiled once for each instruction set. Nothing here has external linkage but the table,
// so the linker cannot swap one set's code into another's.
#include <type_traits>
#include <utility>

#include "lanes.h"
#include "table.h"

namespace {

#define GPUBPM_CPU
#include "../entries.cu"

template <class T> T unpack(const Argument& argument) {
    if constexpr (std::is_pointer_v<T>) return static_cast<T>(argument.pointer);
    else if constexpr (std::is_integral_v<T>) return static_cast<T>(argument.integer);
    else return static_cast<T>(argument.real);
}

template <auto Kernel> struct Wrapped;
template <class... T, void (*Kernel)(Index, Index, T...)> struct Wrapped<Kernel> {
    static constexpr char kinds[] = {(std::is_pointer_v<T> ? 'p' : std::is_integral_v<T> ? 'i' : 'r')..., 0};
    template <std::size_t... K> static void call(Index begin, Index end, const Argument* arguments, std::index_sequence<K...>) {
        Kernel(begin, end, unpack<T>(arguments[K])...);
    }
    static void run(Index begin, Index end, const Argument* arguments) { call(begin, end, arguments, std::index_sequence_for<T...>{}); }
};

#define ENTRY(name) {#name, Wrapped<name>::kinds, Wrapped<name>::run},
constexpr Entry entries[] = {
#include "kernel_names.inc"
    {nullptr, nullptr, nullptr}};

}  // namespace

const Entry* KERNEL_TABLE() { return entries; }
