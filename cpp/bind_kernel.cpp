// Kernel: a problem read from Python, with its bounds, matrices and signals.
#include <numeric>

#include "bind.hpp"
#include "bounds.hpp"
#include "fisher.hpp"
#include "residual.hpp"

namespace spinbound {
namespace {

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

py::object call_bound(const Problem& problem, const py::handle& given) {
  refuse_reentry();
  const Array<double> theta = as_doubles(given);
  Array<double> std = new_vector(problem.parameters());
  const double* values = theta_of(problem, theta);
  double* out = std.mutable_data();
  bool reliable;
  {
    py::gil_scoped_release release;
    reliable = bound(problem, values, out);
  }
  return reliable ? py::object(std::move(std)) : py::none();
}

py::object call_bound_or_root(const Problem& problem, const Array<double>& theta,
                              const py::object& progress) {
  const double* values = theta_of(problem, theta);
  const Listening listening(progress);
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

std::vector<int> free_parameters(const Problem& problem, const py::object& given) {
  std::vector<int> indices = to_vector<int>(given);
  for (int i : indices) {
    if (i < 0 || i >= problem.unknowns()) throw py::index_error("no such free parameter");
  }
  return indices;
}

py::tuple call_root(const Problem& problem, const Array<double>& theta, double noise,
                    const py::object& known) {
  const std::vector<int> held = free_parameters(problem, known);
  const double* values = theta_of(problem, theta);
  Array<double> squares(problem.unknowns());
  double* diagonal = squares.mutable_data();
  const auto rows = filled<double>({problem.unknowns(), problem.unknowns()}, [&](double* out) {
    covariance_root(problem, values, noise, held, {out, diagonal});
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
  if (!wanted.is_none()) rows = free_parameters(problem, wanted);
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

}  // namespace

void define_kernel(py::module_& module) {
  py::class_<Problem>(module, "Kernel", py::module_local())
      .def(py::init(&to_problem))
      .def("bound", &call_bound)
      .def("bound_batch", &call_bound_batch, "theta"_a, "entries"_a, "values"_a, "noise"_a,
           "stds"_a.noconvert(), "axes"_a = py::none())
      .def("bound_or_root", &call_bound_or_root)
      .def("root", &call_root, "theta"_a, "noise"_a, "held"_a = py::tuple())
      .def("fisher_rows", &call_fisher_rows)
      .def("fisher", &call_fisher)
      .def("sensitivities", &call_sensitivities)
      .def("signal", &call_signal)
      .def("misfit", &call_misfit)
      .def("add_signal", &call_add_signal)
      .def("jacobian", &call_jacobian)
      .def("columns", &call_columns);
}

}  // namespace spinbound
