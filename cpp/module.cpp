// The Python bindings: shapes are checked here, and the GIL is released around the kernels.
// python/spinbound/_core/_baseline.pyi documents them.
#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "bounds.hpp"
#include "cpu.hpp"
#include "fisher.hpp"
#include "residual.hpp"

namespace spinbound {
namespace {

namespace py = pybind11;
using namespace pybind11::literals;

template <class T>
using Array = py::array_t<T, py::array::c_style>;
using Shape = std::vector<py::ssize_t>;

void check_shape(const py::array& array, const char* name, const Shape& shape) {
  if (!std::equal(shape.begin(), shape.end(), array.shape(), array.shape() + array.ndim())) {
    throw py::value_error(py::str("{} has shape {}, but the problem needs {}")
                              .format(name, array.attr("shape"), py::tuple(py::cast(shape))));
  }
}

const double* theta_of(const Problem& problem, const Array<double>& theta) {
  if (theta.ndim() != 1 || theta.size() != problem.parameters()) {
    check_shape(theta, "theta", {problem.parameters()});
  }
  return theta.data();
}

Shape shape_of(const Experiment& experiment) {
  Shape shape;
  for (const Axis& axis : experiment.axes) shape.push_back(axis.rows());
  return shape;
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
  return Eigen::Map<const Table<T>>(array.data(), array.shape(0), array.shape(1));
}

Axis to_axis(const py::handle& from) {
  Axis axis;
  axis.root_scans = to_vector<double>(from.attr("root_scans"));
  axis.features = to_table<double>(from.attr("features"));
  axis.hypercomplex = from.attr("hypercomplex").cast<int>();
  for (const py::handle item : from.attr("terms")) {
    const auto [factor, kind, feature, source] = item.cast<std::tuple<int, int, int, py::object>>();
    axis.terms.push_back({factor, static_cast<Kind>(kind), feature, to_vector<int>(source)});
  }
  if (const py::object basis = from.attr("basis"); !basis.is_none()) {
    axis.basis = to_table<Complex>(basis);
  }
  if (const py::object filter = from.attr("whitening"); !filter.is_none()) {
    axis.filter_starts = to_vector<int>(filter.attr("indptr"));
    axis.filter_columns = to_vector<int>(filter.attr("indices"));
    axis.filter_values = to_vector<Complex>(filter.attr("data"));
  }
  axis.start = from.attr("start").cast<double>();
  axis.step = from.attr("step").cast<double>();
  return axis;
}

Problem to_problem(const py::sequence& parts, const py::object& free, const py::object& slope,
                   const py::object& prior_weight) {
  std::vector<Experiment> experiments;
  for (const py::handle from : parts) {
    Experiment& experiment = experiments.emplace_back();
    experiment.amplitude = to_vector<int>(from.attr("amplitude"));
    experiment.phase = to_vector<int>(from.attr("phase"));
    experiment.sigma = from.attr("sigma").cast<double>();
    for (const py::handle axis : from.attr("axes")) experiment.axes.push_back(to_axis(axis));
  }
  return {std::move(experiments), to_vector<int>(free), to_vector<double>(slope),
          to_vector<double>(prior_weight)};
}

// Calls work(data of a new array) without the GIL, and returns the array.
template <class T, class Work>
Array<T> filled(const Shape& shape, Work&& work) {
  Array<T> out(shape);
  T* data = out.mutable_data();
  {
    py::gil_scoped_release release;
    work(data);
  }
  return out;
}

py::object call_bound(const Problem& problem, const Array<double>& theta) {
  const double* values = theta_of(problem, theta);
  bool reliable;
  py::object std = filled<double>({problem.parameters()},
                                  [&](double* out) { reliable = bound(problem, values, out); });
  return reliable ? std : py::none();
}

Array<bool> call_bound_batch(const Problem& problem, const Array<double>& thetas,
                             const Array<double>& noise, Array<double>& stds) {
  const Index count = noise.size();
  check_shape(thetas, "thetas", {count, problem.parameters()});
  check_shape(stds, "stds", {count, problem.parameters()});
  double* out = stds.mutable_data();
  return filled<bool>({count}, [&](bool* reliable) {
    bound_batch(problem, count, thetas.data(), noise.data(), out, reliable);
  });
}

Array<double> call_fisher(const Problem& problem, const Array<double>& theta) {
  const double* values = theta_of(problem, theta);
  return filled<double>({problem.unknowns(), problem.unknowns()},
                        [&](double* out) { fisher_matrix(problem, values, out); });
}

Array<double> call_sensitivities(const Problem& problem, const Array<double>& theta,
                                 const Array<double>& weight) {
  const double* values = theta_of(problem, theta);
  check_shape(weight, "weight", {problem.unknowns(), problem.unknowns()});
  return filled<double>({problem.experiments[0].axes[0].points()},
                        [&](double* out) { sensitivities(problem, values, weight.data(), out); });
}

Array<Complex> call_signal(const Problem& problem, const Array<double>& theta, std::size_t index) {
  const double* values = theta_of(problem, theta);
  const Experiment& experiment = problem.experiments.at(index);
  return filled<Complex>(shape_of(experiment),
                         [&](Complex* out) { signal(experiment, values, out); });
}

py::tuple call_misfit(const Problem& problem, const Array<double>& theta,
                      const Array<Complex>& data, std::size_t index) {
  const double* values = theta_of(problem, theta);
  const Experiment& experiment = problem.experiments.at(index);
  check_shape(data, "data", shape_of(experiment));
  double squares;
  const auto score = filled<double>({problem.unknowns()}, [&](double* out) {
    std::fill_n(out, problem.unknowns(), 0.0);
    squares = misfit(experiment, values, data.data(), out);
  });
  return py::make_tuple(squares, score);
}

Array<Complex> call_jacobian(const Problem& problem, const Array<double>& theta,
                             std::size_t index) {
  const double* values = theta_of(problem, theta);
  const Experiment& experiment = problem.experiments.at(index);
  Shape shape = shape_of(experiment);
  shape.push_back(problem.unknowns());
  return filled<Complex>(
      shape, [&](Complex* out) { jacobian(experiment, problem.unknowns(), values, out); });
}

py::tuple call_columns(const Problem& problem, const Array<double>& theta, std::size_t index) {
  const Experiment& experiment = problem.experiments.at(index);
  Columns columns;
  columns.fill(experiment, theta_of(problem, theta), true);
  const Index components = experiment.components();
  const auto slots = static_cast<Index>(experiment.slots.size());
  const auto axes = static_cast<Index>(experiment.axes.size());

  py::list tables;
  for (Index s = 0; s < axes; ++s) {
    const Tables& from = columns.axes[s];
    const auto count = static_cast<int>(experiment.axes[s].variants.size());
    tables.append(filled<Complex>({count, components, from.length}, [&](Complex* out) {
      for (int v = 0; v < count; ++v) {
        for (Index k = 0; k < components; ++k) {
          for (Index m = 0; m < from.length; ++m) *out++ = from.at(v, k / kLanes)[m][k % kLanes];
        }
      }
    }));
  }
  Array<std::int64_t> variants({slots, axes}), free({slots, components});
  Array<Complex> coefficients({slots, components});
  for (Index q = 0; q < slots; ++q) {
    const Slot& slot = experiment.slots[q];
    for (Index s = 0; s < axes; ++s) variants.mutable_at(q, s) = experiment.variant(slot.column, s);
    for (Index k = 0; k < components; ++k) {
      free.mutable_at(q, k) = slot.free[k];
      coefficients.mutable_at(q, k) =
          columns.lines.coefficients[k / kLanes * slots + q][k % kLanes] / experiment.sigma;
    }
  }
  return py::make_tuple(tables, variants, free, coefficients);
}

// NumPy takes 6 µs for this, which is most of the time of a small bound.
py::tuple join(const py::list& parts, Index begin, Index end) {
  Index size = 0;
  for (const py::handle part : parts) size += part.cast<py::array>().size();
  if (begin < 0 || begin > end || end > size) throw py::index_error("the range is out of bounds");
  Array<double> values(size);
  double* out = values.mutable_data();
  for (const py::handle part : parts) {
    const auto array = part.cast<Array<double>>();
    out = std::copy_n(array.data(), array.size(), out);
  }
  const Eigen::Map<const Eigen::ArrayXd> all(values.data(), size);
  return py::make_tuple(values,
                        (all * 0).sum() == 0 && (all.segment(begin, end - begin) >= 0).all());
}

void define(py::module_& module) {
  prepare_for_forks();
  module.def("runnable_levels", &runnable_levels);
  module.def("max_threads", &max_threads);
  module.def("set_max_threads", &set_max_threads);
  module.def("join", &join);
  py::class_<Problem>(module, "Kernel", py::module_local())
      .def(py::init(&to_problem))
      .def("bound", &call_bound)
      .def("bound_batch", &call_bound_batch, "thetas"_a, "noise"_a, "stds"_a.noconvert())
      .def("fisher", &call_fisher)
      .def("sensitivities", &call_sensitivities)
      .def("signal", &call_signal)
      .def("misfit", &call_misfit)
      .def("jacobian", &call_jacobian)
      .def("columns", &call_columns);
}

}  // namespace
}  // namespace spinbound

PYBIND11_MODULE(SPINBOUND_MODULE, module) { spinbound::define(module); }
