// The Python module, and how Python's signals and a call's progress reach the core.
#include <cmath>
#include <cstring>

#include "bind.hpp"
#include "cpu.hpp"
#include "parallel.hpp"

namespace spinbound {
namespace {

// Python handles signals on its main thread only.
unsigned long main_thread;
bool polling = false;    // while Python code runs inside the core, on that thread
py::handle on_progress;  // of that thread's call, or null

bool on_main_thread() { return PyThread_get_thread_ident() == main_thread; }

void poll(double done) {
  if (!on_main_thread() || polling) return;
  py::gil_scoped_acquire acquire;
  struct Polling {
    Polling() { polling = true; }
    ~Polling() { polling = false; }
  } const inside;
  if (PyErr_CheckSignals() != 0) throw py::error_already_set();
  if (on_progress) on_progress(done);
}

bool has_shape(const py::handle& array, const py::handle& shape) {
  const auto* own = py::detail::array_proxy(array.ptr());
  if (!PyTuple_Check(shape.ptr()) || PyTuple_Size(shape.ptr()) != own->nd) return false;
  for (int i = 0; i < own->nd; ++i) {
    if (PyLong_AsSsize_t(PyTuple_GetItem(shape.ptr(), i)) != own->dimensions[i]) return false;
  }
  return true;
}

// NumPy takes 6 µs for this, which is most of the time of a small bound.
py::object join(const py::list& parts, const py::list& shapes, Index begin, Index end) {
  const auto part = [&](std::size_t i) {
    return py::reinterpret_borrow<py::array>(PyList_GET_ITEM(parts.ptr(), i));
  };
  const std::size_t count = parts.size();
  if (shapes.size() != count) throw py::value_error("one shape for each part");
  Index size = 0;
  for (std::size_t i = 0; i < count; ++i) {
    if (!is_doubles(part(i)) || !has_shape(part(i), PyList_GET_ITEM(shapes.ptr(), i)))
      return py::none();
    size += part(i).size();
  }
  if (begin < 0 || begin > end || end > size) throw py::index_error("the range is out of bounds");
  Array<double> values = new_vector(size);
  double* const all = values.mutable_data();
  for (std::size_t i = 0, at = 0; i < count; at += part(i++).size()) {
    std::memcpy(all + at, part(i).data(), part(i).size() * sizeof(double));
  }
  bool plain = true;
  for (Index i = 0; i < size; ++i) plain &= std::isfinite(all[i]);
  for (Index i = begin; i < end; ++i) plain &= all[i] >= 0;
  py::detail::array_proxy(values.ptr())->flags &= ~py::detail::npy_api::NPY_ARRAY_WRITEABLE_;
  return plain ? py::object(std::move(values)) : py::none();
}

void define(py::module_& module) {
  prepare_for_forks();
  main_thread =
      py::module_::import("threading").attr("main_thread")().attr("ident").cast<unsigned long>();
  set_poll(&poll);
  module.def("runnable_levels", &runnable_levels);
  module.def("max_threads", &max_threads);
  module.def("set_max_threads", &set_max_threads);
  module.def("join", &join);
  define_kernel(module);
  define_clusters(module);
  define_increments(module);
}

}  // namespace

Listening::Listening(const py::object& progress) {
  if (!on_main_thread()) return;
  before_ = on_progress;
  if (!progress.is_none()) on_progress = progress;
}

Listening::~Listening() {
  if (on_main_thread()) on_progress = before_;
}

void refuse_reentry() {
  if (on_main_thread() && polling) {
    throw std::runtime_error(
        "spinbound cannot compute in a signal handler or a progress function that interrupts it: "
        "do so after the call");
  }
}

}  // namespace spinbound

PYBIND11_MODULE(SPINBOUND_MODULE, module) { spinbound::define(module); }
