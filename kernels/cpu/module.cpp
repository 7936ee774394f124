// The extension module: picks an instruction set and runs kernels on the pool, without the GIL.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <map>
#include <stdexcept>
#include <string>

#include "delaunay.h"
#include "pool.h"
#include "recovery_binding.h"
#include "table.h"

namespace nb = nanobind;

namespace {

// Those that this processor can run, best last.
std::vector<std::pair<std::string, const Entry*>> usable_tables() {
    std::vector<std::pair<std::string, const Entry*>> tables{{"baseline", baseline_kernels()}};
#ifdef GPUBPM_X86
    if (__builtin_cpu_supports("avx2")) tables.emplace_back("avx2", avx2_kernels());
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512dq"))
        tables.emplace_back("avx512", avx512_kernels());
#endif
    return tables;
}

struct Buffers {
    std::vector<Py_buffer> views;
    ~Buffers() {
        for (auto& view : views)
            PyBuffer_Release(&view);
    }
};

class Runner {
  public:
    Runner(int threads, const std::string& instruction_set) : pool_(threads) {
        for (const auto& [name, table] : usable_tables()) {
            if (name == instruction_set)
                for (const Entry* entry = table; entry->name; ++entry)
                    kernels_[entry->name] = entry;
        }
        if (kernels_.empty()) throw std::invalid_argument("this processor cannot run " + instruction_set);
    }

    void launch(const std::string& name, long long begin, long long end, long long grain, nb::list values) {
        const Entry& kernel = *kernels_.at(name);
        const std::string kinds = kernel.kinds;
        if (values.size() != kinds.size()) throw std::invalid_argument("wrong number of arguments for " + name);
        std::vector<Argument> arguments(kinds.size());
        Buffers buffers;
        buffers.views.reserve(kinds.size());
        for (size_t k = 0; k < kinds.size(); ++k) {
            nb::object value = values[k];
            if (kinds[k] == 'i') {
                arguments[k].integer = nb::cast<long long>(value);
            } else if (kinds[k] == 'r') {
                arguments[k].real = nb::cast<double>(value);
            } else {
                Py_buffer view;
                if (PyObject_GetBuffer(value.ptr(), &view, PyBUF_SIMPLE) != 0) throw nb::python_error();
                buffers.views.push_back(view);
                arguments[k].pointer = view.buf;
            }
        }
        const Pool::Job job = [&](long long from, long long to) { kernel.run(from, to, arguments.data()); };
        // A slice takes a fraction of a second; Ctrl-C is noticed between slices.
        for (long long slice = 4096 * grain; begin < end; begin += slice) {
            {
                nb::gil_scoped_release released;
                pool_.run(begin, std::min(end, begin + slice), grain, job);
            }
            if (PyErr_CheckSignals() != 0) throw nb::python_error();
        }
    }

  private:
    Pool pool_;
    std::map<std::string, const Entry*> kernels_;
};

}  // namespace

NB_MODULE(_gpubpm_cpu, module) {
    nb::set_leak_warnings(false);  // a traceback may hold a runner until the interpreter ends
    module.def("instruction_sets", [] {
        std::vector<std::string> names;
        for (const auto& table : usable_tables())
            names.push_back(table.first);
        return names;
    });
    using Points = nb::ndarray<const double, nb::shape<-1, 3>, nb::c_contig>;
    using Cells = nb::ndarray<int, nb::shape<-1, 4>, nb::c_contig>;
    nb::class_<Delaunay>(module, "Delaunay")
        .def(nb::init<>())
        .def("__len__", &Delaunay::size)
        .def("insert",
             [](Delaunay& self, Points points) {
                 self.insert(points.data(), points.shape(0), [] {
                     if (PyErr_CheckSignals() != 0) throw nb::python_error();
                 });
             })
        .def("write", [](const Delaunay& self, Cells nodes, Cells beyond) {
            if (nodes.shape(0) != self.size() || beyond.shape(0) != self.size())
                throw std::invalid_argument("wrong number of cells");
            self.write(nodes.data(), beyond.data());
        });
    module.def("recover_boundary", &recovery::recover_boundary);
    module.def("recover_locally", &recovery::recover_locally);
    nb::class_<Runner>(module, "Runner").def(nb::init<int, const std::string&>()).def("launch", &Runner::launch);
}
