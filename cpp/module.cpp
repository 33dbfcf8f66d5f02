// The Python bindings: shapes are checked here, and the GIL is released around the kernels.
// python/spinbound/_core/_baseline.pyi documents them.
#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <numeric>

#include "bounds.hpp"
#include "clusters.hpp"
#include "cpu.hpp"
#include "fisher.hpp"
#include "jackknife.hpp"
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

const Complex* data_of(const Experiment& experiment, const Array<Complex>& data) {
  Shape shape = shape_of(experiment);
  shape.back() = experiment.axes.back().filtered_rows();
  check_shape(data, "data", shape);
  return data.data();
}

std::vector<int> components_of(const Experiment& experiment, std::vector<int> components) {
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
  if (const py::object band = from.attr("band"); !band.is_none()) {
    auto bins = to_vector<int>(band.attr("bins"));
    auto tails = to_table<Complex>(band.attr("tails"));
    if (bins.empty() || !std::is_sorted(bins.begin(), bins.end()) || bins.front() < 0 ||
        bins.back() >= axis.points() || static_cast<Index>(bins.size()) > axis.points() ||
        tails.cols() != static_cast<Index>(bins.size())) {
      throw py::value_error("inconsistent problem: the band's bins or tails");
    }
    axis.band = std::make_shared<Band>(axis.points(), std::move(bins), std::move(tails));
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
  return {std::move(experiments), to_table<int>(free), to_table<double>(slope),
          to_vector<double>(prior_weight)};
}

// ---- Signals and progress. Python handles signals on its main thread only. ----

unsigned long main_thread;
bool polling = false;    // while Python code runs inside the core, on that thread
py::handle on_progress;  // of that thread's call, or null

bool on_main_thread() { return PyThread_get_thread_ident() == main_thread; }

template <class T>
struct Restore {
  ~Restore() { place = before; }
  T& place;
  T before;
};

void poll(double done) {
  if (!on_main_thread() || polling) return;
  py::gil_scoped_acquire acquire;
  const Restore<bool> restore{polling, std::exchange(polling, true)};
  if (PyErr_CheckSignals() != 0) throw py::error_already_set();
  if (on_progress) on_progress(done);
}

// The call that was interrupted is still using this thread's workspace.
void refuse_reentry() {
  if (on_main_thread() && polling) {
    throw std::runtime_error(
        "spinbound cannot compute in a signal handler or a progress function that interrupts it: "
        "do so after the call");
  }
}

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

template <class T>
Array<T> zeros(Index size) {
  Array<T> out(size);
  std::fill_n(out.mutable_data(), size, T{});
  return out;
}

py::object call_bound(const Problem& problem, const Array<double>& theta) {
  const double* values = theta_of(problem, theta);
  bool reliable;
  py::object std = filled<double>({problem.parameters()},
                                  [&](double* out) { reliable = bound(problem, values, out); });
  return reliable ? std : py::none();
}

py::object call_bound_or_root(const Problem& problem, const Array<double>& theta,
                              const py::object& progress) {
  const double* values = theta_of(problem, theta);
  py::handle unused;
  py::handle& listener = on_main_thread() ? on_progress : unused;
  const Restore<py::handle> restore{listener, listener};
  if (!progress.is_none()) listener = progress;
  py::object root;
  const auto allocate = [&] {
    py::gil_scoped_acquire acquire;
    Array<double> rows({problem.unknowns(), problem.unknowns()}), squares(problem.unknowns());
    root = py::make_tuple(rows, squares);
    return Root{rows.mutable_data(), squares.mutable_data()};
  };
  py::object std = filled<double>({problem.parameters()},
                                  [&](double* out) { bound(problem, values, out, allocate); });
  return root ? root : std;
}

py::tuple call_root(const Problem& problem, const Array<double>& theta, double noise) {
  const double* values = theta_of(problem, theta);
  Array<double> squares(problem.unknowns());
  double* diagonal = squares.mutable_data();
  const auto rows = filled<double>({problem.unknowns(), problem.unknowns()}, [&](double* out) {
    covariance_root(problem, values, noise, {out, diagonal});
  });
  return py::make_tuple(rows, squares);
}

Array<bool> call_bound_batch(const Problem& problem, const Array<double>& theta,
                             const py::object& indices, const Array<double>& values,
                             const Array<double>& noise, Array<double>& stds,
                             const std::optional<Array<double>>& axes) {
  const std::vector<int> entries = to_vector<int>(indices);
  const Sets sets{theta_of(problem, theta), entries, noise.size(), values.data(), noise.data()};
  for (int i : entries) {
    if (i < 0 || i >= problem.parameters()) throw py::index_error("no such entry");
  }
  check_shape(values, "values", {sets.count, sets.width()});
  check_shape(stds, "stds", {sets.count, problem.parameters()});
  const auto schedules = static_cast<Index>(problem.experiments[0].axes.size());
  if (axes) check_shape(*axes, "axes", {sets.count, schedules, 3});
  double* out = stds.mutable_data();
  return filled<bool>({sets.count}, [&](bool* reliable) {
    if (!axes) return bound_batch(problem, sets, out, reliable);
    bound_resampled(problem, sets, reinterpret_cast<const Resampling*>(axes->data()), out,
                    reliable);
  });
}

py::tuple call_fisher_rows(const Problem& problem, const Array<double>& theta,
                           const py::object& wanted) {
  const double* values = theta_of(problem, theta);
  std::vector<int> rows(problem.unknowns());
  std::iota(rows.begin(), rows.end(), 0);
  if (!wanted.is_none()) rows = to_vector<int>(wanted);
  for (int i : rows) {
    if (i < 0 || i >= problem.unknowns()) throw py::index_error("no such free parameter");
  }
  Array<double> untied(problem.unknowns());
  double* squares = untied.mutable_data();
  const auto matrix =
      filled<double>({static_cast<Index>(rows.size()), problem.unknowns()},
                     [&](double* out) { fisher_matrix(problem, values, rows, out, squares); });
  return py::make_tuple(matrix, untied);
}

py::object call_fisher(const Problem& problem, const Array<double>& theta) {
  return call_fisher_rows(problem, theta, py::none())[0];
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
  const Complex* given = data_of(experiment, data);
  double squares;
  const auto score = filled<double>({problem.unknowns()}, [&](double* out) {
    std::fill_n(out, problem.unknowns(), 0.0);
    squares = misfit(experiment, values, given, out);
  });
  return py::make_tuple(squares, score);
}

Array<Complex> call_add_signal(const Problem& problem, const Array<double>& theta, double scale,
                               const Array<Complex>& data, const py::object& components) {
  const double* values = theta_of(problem, theta);
  const Experiment& whole = problem.experiments.front();
  const Complex* given = data_of(whole, data);
  const Experiment part = whole.pick(components_of(whole, to_vector<int>(components)));
  return filled<Complex>({data.shape(), data.shape() + data.ndim()},
                         [&](Complex* out) { add_signal(part, values, scale, given, out); });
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
  columns.fill(experiment, theta_of(problem, theta), Stage::kWhitened, true);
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

// ---- Clusters. Results are written into the caller's arrays, for the active clusters only. ----

Clusters whole_cluster(const Problem& problem, const py::tuple& data) {
  if (data.size() != problem.experiments.size()) throw py::value_error("one array per experiment");
  std::vector<const Complex*> arrays;
  for (const Experiment& experiment : problem.experiments) {
    const py::object array = data[arrays.size()];
    if (!Array<Complex>::check_(array)) throw py::type_error("data must be complex, in C order");
    arrays.push_back(data_of(experiment, py::reinterpret_borrow<Array<Complex>>(array)));
  }
  return {problem, std::move(arrays)};
}

Clusters local_clusters(const Problem& problem, std::vector<std::vector<int>> members,
                        const Array<double>& theta, const Array<Complex>& residual,
                        const Array<double>& extents) {
  if (problem.experiments.size() != 1) throw py::value_error("clusters need one experiment");
  const Experiment& experiment = problem.experiments.front();
  for (auto& own : members) own = components_of(experiment, std::move(own));
  check_shape(extents, "extents", {experiment.components(), 3});
  std::vector<Extent> lines;
  for (Index k = 0; k < extents.shape(0); ++k) {
    lines.push_back({extents.at(k, 0), extents.at(k, 1), extents.at(k, 2)});
  }
  const double* values = theta_of(problem, theta);
  const Complex* rest = data_of(experiment, residual);
  py::gil_scoped_release release;
  return {problem, members, values, rest, lines.data()};
}

template <class T>
const T* each_unknown(const Clusters& clusters, const Array<T>& values) {
  check_shape(values, "a vector over the free parameters", {clusters.problem().unknowns()});
  return values.data();
}

double* each_unknown_out(const Clusters& clusters, Array<double>& values) {
  return each_unknown(clusters, values), values.mutable_data();
}

const bool* each_cluster(const Clusters& clusters, const Array<bool>& flags) {
  check_shape(flags, "a vector over the clusters", {clusters.size()});
  return flags.data();
}

// The arguments are checked and unpacked before the call, and so with the GIL.
template <class Method, class... Arguments>
void without_gil(Clusters& clusters, Method method, Arguments... arguments) {
  refuse_reentry();
  py::gil_scoped_release release;
  (clusters.*method)(arguments...);
}

void define_clusters(py::module_& module) {
  using Reals = Array<double>;
  using Flags = Array<bool>;
  py::class_<Clusters>(module, "Clusters", py::module_local())
      .def(py::init(&whole_cluster), py::keep_alive<1, 2>(), py::keep_alive<1, 3>())
      .def(py::init(&local_clusters), py::keep_alive<1, 2>())
      .def(
          "misfit",
          [](Clusters& self, const Reals& theta, const Flags& active, Reals squares, Reals score) {
            const auto experiments = static_cast<Index>(self.problem().experiments.size());
            check_shape(squares, "squares", {self.size(), experiments});
            without_gil(self, &Clusters::misfit, theta_of(self.problem(), theta),
                        each_cluster(self, active), squares.mutable_data(),
                        each_unknown_out(self, score));
          },
          "theta"_a, "active"_a, "squares"_a.noconvert(), "score"_a.noconvert())
      .def(
          "linearise",
          [](Clusters& self, const Reals& theta, const Flags& active, Reals diagonal) {
            without_gil(self, &Clusters::linearise, theta_of(self.problem(), theta),
                        each_cluster(self, active), each_unknown_out(self, diagonal));
          },
          "theta"_a, "active"_a, "diagonal"_a.noconvert())
      .def("step",
           [](Clusters& self, const Reals& score, const Reals& ridge, const Reals& down,
              const Reals& up, const Flags& active) {
             Reals step = zeros<double>(score.size()), curved = zeros<double>(score.size());
             Flags clamped = zeros<bool>(self.size());
             without_gil(self, &Clusters::step, each_unknown(self, score),
                         each_unknown(self, ridge), each_unknown(self, down),
                         each_unknown(self, up), each_cluster(self, active), step.mutable_data(),
                         curved.mutable_data(), clamped.mutable_data());
             return py::make_tuple(step, curved, clamped);
           })
      .def("multiply",
           [](Clusters& self, const Reals& x, const Flags& active) {
             Reals out = zeros<double>(x.size());
             without_gil(self, &Clusters::multiply, each_unknown(self, x),
                         each_cluster(self, active), out.mutable_data());
             return out;
           })
      .def("variances", [](Clusters& self, const Reals& ridge, const Flags& movable,
                           const Flags& active) {
        Reals out = zeros<double>(ridge.size());
        without_gil(self, &Clusters::variances, each_unknown(self, ridge),
                    each_unknown(self, movable), each_cluster(self, active), out.mutable_data());
        return out;
      });
}

void define_increments(py::module_& module) {
  py::class_<Increments>(module, "Increments", py::module_local())
      .def(py::init([](const Problem& problem, const Array<double>& theta, std::size_t axis) {
             if (axis + 1 >= problem.experiments.front().axes.size()) {
               throw py::index_error("no such indirect axis");
             }
             return Increments(problem, theta_of(problem, theta), axis);
           }),
           py::keep_alive<1, 2>())
      .def("scores",
           [](const Increments& self, const Array<Complex>& residual) {
             const Complex* rest = data_of(self.problem().experiments.front(), residual);
             return filled<double>({self.size(), self.problem().unknowns()},
                                   [&](double* out) { self.scores(rest, out); });
           })
      .def("screen",
           [](const Increments& self, const Array<Complex>& residual) {
             const Experiment& experiment = self.problem().experiments.front();
             const Complex* rest = data_of(experiment, residual);
             const Index lines = experiment.components(), slots = experiment.slots.size();
             return filled<double>({2 * slots + 1, lines}, [&](double* out) {
               self.screen(rest, out, out + slots * lines, out + 2 * slots * lines);
             });
           })
      .def("multiply", [](Increments& self, const py::object& chosen, const Array<double>& x) {
        const auto points = to_vector<int>(chosen);
        for (int point : points) {
          if (point < 0 || point >= self.size()) throw py::index_error("no such increment");
        }
        const Shape shape{static_cast<Index>(points.size()), self.problem().unknowns()};
        check_shape(x, "x", shape);
        return filled<double>(shape, [&](double* out) { self.multiply(points, x.data(), out); });
      });
}

// NumPy takes 6 µs for this, which is most of the time of a small bound.
py::tuple join(const py::list& parts, Index begin, Index end) {
  const auto array_of = [](const py::handle& part) {
    return Array<double>::check_(part) ? py::reinterpret_borrow<Array<double>>(part)
                                       : part.cast<Array<double>>();
  };
  Index size = 0;
  for (const py::handle part : parts) size += array_of(part).size();
  if (begin < 0 || begin > end || end > size) throw py::index_error("the range is out of bounds");
  Array<double> values(size);
  double* out = values.mutable_data();
  for (const py::handle part : parts) {
    const Array<double> array = array_of(part);
    out = std::copy_n(array.data(), array.size(), out);
  }
  py::detail::array_proxy(values.ptr())->flags &= ~py::detail::npy_api::NPY_ARRAY_WRITEABLE_;
  const Eigen::Map<const Eigen::ArrayXd> all(values.data(), size);
  return py::make_tuple(values,
                        (all * 0).sum() == 0 && (all.segment(begin, end - begin) >= 0).all());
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
  py::class_<Problem>(module, "Kernel", py::module_local())
      .def(py::init(&to_problem))
      .def("bound", &call_bound)
      .def("bound_batch", &call_bound_batch, "theta"_a, "entries"_a, "values"_a, "noise"_a,
           "stds"_a.noconvert(), "axes"_a = py::none())
      .def("bound_or_root", &call_bound_or_root)
      .def("root", &call_root)
      .def("fisher_rows", &call_fisher_rows)
      .def("fisher", &call_fisher)
      .def("sensitivities", &call_sensitivities)
      .def("signal", &call_signal)
      .def("misfit", &call_misfit)
      .def("add_signal", &call_add_signal)
      .def("jacobian", &call_jacobian)
      .def("columns", &call_columns);
  define_clusters(module);
  define_increments(module);
}

}  // namespace
}  // namespace spinbound

PYBIND11_MODULE(SPINBOUND_MODULE, module) { spinbound::define(module); }
