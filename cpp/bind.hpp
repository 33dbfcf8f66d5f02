// What the Python bindings share: shapes are checked, and the GIL is released around the kernels.
// python/spinbound/_core/_baseline.pyi documents them.
#pragma once

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "problem.hpp"

namespace spinbound {

namespace py = pybind11;
using namespace pybind11::literals;

template <class T>
using Array = py::array_t<T, py::array::c_style>;
using Shape = std::vector<py::ssize_t>;

inline void check_shape(const py::array& array, const char* name, const Shape& shape) {
  if (!std::equal(shape.begin(), shape.end(), array.shape(), array.shape() + array.ndim())) {
    throw py::value_error(py::str("{} has shape {}, but the problem needs {}")
                              .format(name, array.attr("shape"), py::tuple(py::cast(shape))));
  }
}

// pybind11's own ways to take and to make an array cost a tenth of a small bound.
inline bool is_doubles(const py::handle& object) {
  static PyObject* const doubles = py::dtype::of<double>().release().ptr();
  const auto* array = py::detail::array_proxy(object.ptr());
  return py::detail::npy_api::get().PyArray_Check_(object.ptr()) && array->descr == doubles &&
         (array->flags & py::array::c_style);
}

inline Array<double> as_doubles(const py::handle& object) {
  return is_doubles(object) ? py::reinterpret_borrow<Array<double>>(object)
                            : object.cast<Array<double>>();
}

inline Array<double> new_vector(Py_intptr_t size) {
  const auto& api = py::detail::npy_api::get();
  PyObject* array =
      api.PyArray_NewFromDescr_(api.PyArray_Type_, api.PyArray_DescrFromType_(api.NPY_DOUBLE_), 1,
                                &size, nullptr, nullptr, 0, nullptr);
  if (!array) throw py::error_already_set();
  return py::reinterpret_steal<Array<double>>(array);
}

inline const double* theta_of(const Problem& problem, const Array<double>& theta) {
  if (theta.ndim() != 1 || theta.size() != problem.parameters()) {
    check_shape(theta, "theta", {problem.parameters()});
  }
  return theta.data();
}

inline Shape shape_of(const Experiment& experiment) {
  Shape shape;
  for (const Axis& axis : experiment.axes) shape.push_back(axis.rows());
  return shape;
}

inline const Complex* data_of(const Experiment& experiment, const Array<Complex>& data) {
  Shape shape = shape_of(experiment);
  shape.back() = experiment.axes.back().filtered_rows();
  check_shape(data, "data", shape);
  return data.data();
}

inline std::vector<int> components_of(const Experiment& experiment, std::vector<int> components) {
  for (int k : components) {
    if (k < 0 || k >= experiment.components()) throw py::index_error("no such component");
  }
  return components;
}

template <class T>
using Input = py::array_t<T, py::array::c_style | py::array::forcecast>;

template <class T>
std::vector<T> to_vector(const py::handle& object) {
  const auto array = py::cast<Input<T>>(object);
  return {array.data(), array.data() + array.size()};
}

template <class T>
Table<T> to_table(const py::handle& object) {
  const auto array = py::cast<Input<T>>(object);
  if (array.ndim() == 1) return Eigen::Map<const Table<T>>(array.data(), 1, array.size());
  return Eigen::Map<const Table<T>>(array.data(), array.shape(0), array.shape(1));
}

// While it lives, a call from the main thread reports its progress to a function, unless None.
class Listening {
 public:
  explicit Listening(const py::object& progress);
  ~Listening();

 private:
  py::handle before_;
};

// Throws in code that interrupts a call, since that call is still using this thread's workspace.
void refuse_reentry();

// Calls work(data of a new array) without the GIL, and returns the array.
template <class T, class Work>
Array<T> filled(const Shape& shape, Work&& work) {
  refuse_reentry();
  Array<T> out(shape);
  T* data = out.mutable_data();
  {
    py::gil_scoped_release release;
    work(data);
  }
  return out;
}

void define_kernel(py::module_& module);
void define_clusters(py::module_& module);
void define_increments(py::module_& module);

}  // namespace spinbound
