// Clusters and Increments. Results are written into the caller's arrays, for active clusters only.
#include "bind.hpp"
#include "clusters.hpp"
#include "jackknife.hpp"

namespace spinbound {
namespace {

template <class T>
Array<T> zeros(Index size) {
  Array<T> out(size);
  std::fill_n(out.mutable_data(), size, T{});
  return out;
}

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

}  // namespace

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

}  // namespace spinbound
