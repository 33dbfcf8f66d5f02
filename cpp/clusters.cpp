#include "clusters.hpp"

#include <numeric>

#include "fisher.hpp"
#include "residual.hpp"

namespace spinbound {
namespace {

constexpr int kClampings = 5;  // rounds in which more parameters are put on the box's walls

// Sets x to the solution within a box, and returns whether the box cut it short. What leaves the
// box is held on its walls by forces that the rest adapts to, so one factor serves throughout.
bool solve_in_box(const StripMatrix<RealColumn>& factor, const Eigen::VectorXd& down,
                  const Eigen::VectorXd& up, Eigen::VectorXd& x) {
  factor.solve(x.data());
  const Eigen::VectorXd free = x;
  if (!free.allFinite()) return x.setZero(), true;
  std::vector<Index> held;
  Eigen::MatrixXd responses(x.size(), 0);
  Eigen::VectorXd walls = Eigen::VectorXd::Zero(x.size());
  bool cut = false;
  for (int round = 0;; ++round) {
    const auto before = static_cast<Index>(held.size());
    for (Index i = 0; i < x.size(); ++i) {
      if (x[i] >= down[i] && x[i] <= up[i]) continue;
      walls[i] = x[i] = x[i] < down[i] ? down[i] : up[i];
      cut |= walls[i] != 0;
      held.push_back(i);
    }
    const auto count = static_cast<Index>(held.size());
    if (count == before || round == kClampings) return cut || count > before;
    responses.conservativeResize(Eigen::NoChange, count);
    parallel_for(count - before, 2.0 * (count - before) * x.size() * x.size(), [&](Index j) {
      responses.col(before + j) = Eigen::VectorXd::Unit(x.size(), held[before + j]);
      factor.solve(&responses(0, before + j));
    });
    StripMatrix<RealColumn> among;
    among.assign(count, [&](Index i, Index j) { return responses(held[i], j); });
    among.factor();
    Eigen::VectorXd forces = Eigen::VectorXd::Zero(among.size());
    for (Index j = 0; j < count; ++j) forces[j] = walls[held[j]] - free[held[j]];
    among.solve(forces.data());
    x = free + responses * forces.head(count);
    if (!x.allFinite()) return x.setZero(), true;
    for (Index i : held) x[i] = walls[i];
  }
}

}  // namespace

Clusters::Clusters(const Problem& problem, std::vector<const Complex*> data)
    : problem_(problem), clusters_(1) {
  Cluster& cluster = clusters_[0];
  cluster.problem = &problem, cluster.data = std::move(data);
  cluster.unknowns.resize(problem.unknowns());
  std::iota(cluster.unknowns.begin(), cluster.unknowns.end(), 0);
  cluster.number_rows();
}

Clusters::Clusters(const Problem& problem, const std::vector<std::vector<int>>& members,
                   const double* theta, const Complex* residual, const Extent* extents)
    : problem_(problem), clusters_(members.size()) {
  const Experiment& whole = problem.experiments.front();
  const Axis& direct = whole.axes.back();
  const Index width = direct.filtered_rows(), height = whole.size() / direct.rows();
  std::vector<Index> owner(problem.unknowns(), kNone);
  std::vector<bool> shared(problem.unknowns(), false);
  for (Index c = 0; c < size(); ++c) {
    for (const Slot& slot : whole.slots) {
      for (int k : members[c]) {
        const int i = slot.free[k];
        if (i == kNone) continue;
        if (owner[i] != kNone && owner[i] != c) shared[i] = true;
        owner[i] = c;
      }
    }
  }
  const double flops = 4e5 * size();
  parallel_for(size(), flops, [&](Index c) {
    Cluster& cluster = clusters_[c];
    cluster.own = std::make_unique<Problem>(problem.select(members[c], shared, cluster.unknowns));
    cluster.problem = cluster.own.get();
    cluster.number_rows();
    Axis& axis = cluster.own->experiments[0].axes.back();
    if (axis.band) {
      std::vector<Extent> own;
      for (int k : members[c]) own.push_back(extents[k]);
      axis.pools = axis.band->pools_around(own);
      cluster.target.resize(height * axis.filtered_rows());
    }
  });

  // One running sum along each row gives the pools of all clusters.
  const Index tasks = direct.band ? std::min<Index>(height, 8) : 0;
  parallel_for(tasks, 8.0 * height * (width + 40 * size()), [&](Index task) {
    std::vector<Complex> sums(width + 1);
    std::vector<double> scales(width + 1);
    for (Index n = 1; n <= width; ++n) scales[n] = 1 / std::sqrt(double(n));
    for (Index row = height * task / tasks; row < height * (task + 1) / tasks; ++row) {
      std::partial_sum(residual + row * width, residual + (row + 1) * width, sums.begin() + 1);
      for (Cluster& cluster : clusters_) {
        const std::vector<int>& edges = cluster.own->experiments[0].axes.back().pools;
        Complex* out = &cluster.target[row * (edges.size() - 1)];
        for (std::size_t j = 1; j < edges.size(); ++j) {
          *out++ = (sums[edges[j]] - sums[edges[j - 1]]) * scales[edges[j] - edges[j - 1]];
        }
      }
    }
  });

  parallel_for(size(), flops, [&](Index c) {
    Cluster& cluster = clusters_[c];
    if (!direct.band) cluster.target.assign(residual, residual + height * width);
    Complex* target = cluster.target.data();
    add_signal(cluster.own->experiments[0], theta, 1.0, target, target);
    cluster.data = {target};
  });
}

void Clusters::Cluster::number_rows() {
  rows.resize(unknowns.size());
  for (std::size_t i = 0; i < rows.size(); ++i) rows[problem->position[i]] = unknowns[i];
}

void Clusters::Cluster::copy_to_factor() {
  factor.assign(factored.size(), [&](Index i, Index j) {
    return normal.real(factored[i], factored[j]) + (i == j ? ridge[i] : 0.0);
  });
}

void Clusters::Cluster::multiply(const double* x, double* out) const {
  std::vector<double> own(normal.size(), 0.0), product(own.size());
  const std::size_t count = std::min(rows.size(), own.size());
  for (std::size_t i = 0; i < count; ++i) own[i] = x[rows[i]];
  normal.multiply(own.data(), product.data());
  for (std::size_t i = 0; i < count; ++i) out[rows[i]] = product[i];
}

template <class Work>
void Clusters::for_active(const bool* active, Work&& work) const {
  std::vector<Index> chosen;
  for (Index c = 0; c < size(); ++c) {
    if (active[c]) chosen.push_back(c);
  }
  // The largest first, so that no thread is left with one of them at the end.
  std::stable_sort(chosen.begin(), chosen.end(), [&](Index a, Index b) {
    return clusters_[a].rows.size() > clusters_[b].rows.size();
  });
  const auto count = static_cast<Index>(chosen.size());
  parallel_for(count, 1e6 * count, [&](Index i) { work(chosen[i], clusters_[chosen[i]]); });
}

void Clusters::misfit(const double* theta, const bool* active, double* squares,
                      double* score) const {
  for_active(active, [&](Index c, const Cluster& cluster) {
    std::vector<double> own(cluster.unknowns.size(), 0.0);
    const std::size_t count = cluster.data.size();
    for (std::size_t e = 0; e < count; ++e) {
      squares[c * count + e] =
          spinbound::misfit(cluster.problem->experiments[e], theta, cluster.data[e], own.data());
    }
    for (std::size_t i = 0; i < own.size(); ++i) score[cluster.unknowns[i]] = own[i];
  });
}

void Clusters::linearise(const double* theta, const bool* active, double* diagonal) {
  for_active(active, [&](Index, Cluster& cluster) {
    Workspace& work = Workspace::of_this_thread();
    std::swap(work.fisher, cluster.normal);
    assemble_fisher(*cluster.problem, theta, 1.0, work);
    std::swap(work.fisher, cluster.normal);
    work.trim();
    cluster.factored.clear();
    for (std::size_t i = 0; i < cluster.rows.size(); ++i) {
      diagonal[cluster.rows[i]] = cluster.normal.real(i, i);
    }
  });
}

void Clusters::step(const double* score, const double* ridge, const double* down, const double* up,
                    const bool* active, double* step, double* curved, bool* clamped) {
  for_active(active, [&](Index c, Cluster& cluster) {
    std::vector<int> moving;
    std::vector<double> added;
    const auto rows = std::min<Index>(cluster.rows.size(), cluster.normal.size());
    for (int row = 0; row < rows; ++row) {
      const int i = cluster.rows[row];
      if (down[i] < up[i]) moving.push_back(row), added.push_back(ridge[i]);
    }
    if (moving.empty()) return;
    if (moving != cluster.factored || added != cluster.ridge) {
      cluster.factored = moving, cluster.ridge = added;
      cluster.copy_to_factor();
      cluster.factor.factor();
    }
    Eigen::VectorXd x = Eigen::VectorXd::Zero(cluster.factor.size()), low = x, high = x;
    for (std::size_t j = 0; j < moving.size(); ++j) {
      const int i = cluster.rows[moving[j]];
      x[j] = score[i], low[j] = down[i], high[j] = up[i];
    }
    clamped[c] = solve_in_box(cluster.factor, low, high, x);
    for (std::size_t j = 0; j < moving.size(); ++j) step[cluster.rows[moving[j]]] = x[j];
    cluster.multiply(step, curved);
  });
}

void Clusters::multiply(const double* x, const bool* active, double* out) const {
  for_active(active, [&](Index, const Cluster& cluster) { cluster.multiply(x, out); });
}

void Clusters::variances(const double* ridge, const bool* movable, const bool* active,
                         double* out) {
  for_active(active, [&](Index, Cluster& cluster) {
    cluster.factored.clear(), cluster.ridge.clear();
    const auto rows = std::min<Index>(cluster.rows.size(), cluster.normal.size());
    for (int row = 0; row < rows; ++row) {
      const int i = cluster.rows[row];
      if (movable[i]) cluster.factored.push_back(row), cluster.ridge.push_back(ridge[i]);
    }
    cluster.copy_to_factor();
    cluster.factor.invert();
    for (std::size_t j = 0; j < cluster.factored.size(); ++j) {
      out[cluster.rows[cluster.factored[j]]] = cluster.factor.variance(j);
    }
  });
}

}  // namespace spinbound
