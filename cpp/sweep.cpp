#include "sweep.hpp"

#include <string_view>
#include <utility>

#include "scatter.hpp"
#include "visits.hpp"

namespace spinbound {
namespace {

constexpr std::size_t kLaneBytes = 512 << 10;    // of a matrix; more outgrows the second cache
constexpr Index kMaxMovingRows = 512;            // even beside many more that stay
constexpr std::size_t kKeptRowBytes = 64 << 20;  // on each thread
constexpr Index kMaxTableValues = 1 << 20;       // of the moving components, likewise

// One thread's work, on groups of kLanes parameter sets.
template <class T>
class Sweeper {
 public:
  Sweeper(const Batch<T>& batch, const Sets& sets)
      : batch_(batch),
        staying_(batch.staying),
        sets_(sets),
        count_(static_cast<Index>(batch.movers.size())),
        width_(staying_.size + static_cast<Index>(staying_.shared.size())),
        matrix_(staying_.moving),
        kept_(count_),
        ahead_(count_),
        current_(count_),
        pairs_(count_),
        between_(count_ * (count_ - 1) / 2, Sums<1>(batch.changes.whole.sums, {0.0})),
        to_block_(batch.changes.whole, staying_.parts),
        to_matrix_(batch.changes.whole, matrix_.stride()),
        scatter_(kIsReal<T> ? Scatter(batch, matrix_.stride()) : Scatter()),
        zeros_(staying_.size + kRows, constant<T>(0)),
        block_(staying_.parts * staying_.parts),
        diagonal_(staying_.moving),
        untied_(staying_.moving),
        variance_(staying_.size + matrix_.size() + kRows),
        roots_(batch.roots, 0.0) {
    for (int lane = 0; lane < kLanes; ++lane) {
      thetas_.insert(thetas_.end(), batch.changes.first.begin(), batch.changes.first.end());
    }
    plan();
    std::vector<int> users(staying_.moving, 0);
    for (Index row : staying_.shared) ++users[row];
    for (Index i = 0; i < staying_.moving_rows.size(); ++i) {
      if (const Index row = staying_.moving_rows.data()[i]; row != kNone) ++users[row];
    }
    for (int used : users)
      merged_.emplace_back(used > 1 ? staying_.size + kRows : 0, constant<T>(0));
  }

  // Unless the bounds `scale` with the noise, it is already in the coefficients.
  void run(bool scale, double* stds, bool* reliable) {
    const Index size = batch_.parameters;
    for (std::size_t visit = 0; visit < order_.size(); ++visit) {
      const Index group = order_[visit];
      if (group % 16 == 0 || staying_.size > 200) checkpoint();
      Pack noise = 1.0;
      for (Index lane = 0; lane < kLanes; ++lane) {
        sets_.apply(set_of(group, lane), thetas_.data() + lane * size);
        if (scale) noise[lane] = sets_.noise[set_of(group, lane)];
      }
      for (Index c = 0; c < count_; ++c) {
        current_[c] = &kept_[c][places_(group, c)];
        read_values(c, group);
        Mover<T>& mover = *current_[c];
        pairs_[c] = &mover.pairs;
        if (!mover.own.empty() && values_ == mover.values) continue;
        mover.values = values_;
        if (staying_.size > 0 && is_uniform()) {
          take_from_ahead(c, visit, mover);
        } else {
          move(c, mover, thetas_.data());
        }
      }
      fill_matrix(group == 0 ? kAllAxes : batch_.changes.axes);
      matrix_.factor();
      find_variances();
      const Pack doubt = find_roots(noise);
      const Index row = group * kLanes;
      for (Index lane = 0; lane < std::min<Index>(kLanes, sets_.count - row); ++lane) {
        write(lane, stds + (row + lane) * size);
        reliable[row + lane] = doubt[lane] == 0;
      }
    }
  }

 private:
  static constexpr int kRows = kRowsTogether<T>;

  // The last set fills the last group's lanes.
  Index set_of(Index group, Index lane) const {
    return std::min(group * kLanes + lane, sets_.count - 1);
  }

  void read_values(Index c, Index group) {
    const std::vector<int>& columns = batch_.changes.varying[c];
    values_.resize(columns.size() * kLanes);
    double* out = values_.data();
    for (Index lane = 0; lane < kLanes; ++lane) {
      const double* row = sets_.values + set_of(group, lane) * sets_.width();
      for (int i : columns) *out++ = row[i];
    }
  }

  // Rows are worth keeping only against staying components.
  void plan() {
    Hashes hashes = Hashes::Zero(ceil_div(sets_.count, kLanes), count_);
    for (Index group = 0; group < hashes.rows() && staying_.size > 0; ++group) {
      for (Index c = 0; c < count_; ++c) {
        read_values(c, group);
        hashes(group, c) = std::hash<std::string_view>()(
            {reinterpret_cast<const char*>(values_.data()), values_.size() * sizeof(double)});
      }
    }
    const std::size_t bytes = 3 * staying_.parts * (width_ + 16) * sizeof(T);
    const auto most =
        static_cast<Index>(kKeptRowBytes / count_ / (bytes + 250 * staying_.parts * sizeof(T)));
    order_ = order_of_visits(hashes, bytes);
    places_.setZero(hashes.rows(), count_);
    for (Index c = 0; c < count_; ++c) {
      kept_[c].resize(staying_.size > 0 ? assign_places(hashes, order_, c, most, places_) : 1);
    }
  }

  // Whether values_ are the same in all lanes.
  bool is_uniform() const {
    return std::equal(values_.begin() + values_.size() / kLanes, values_.end(), values_.begin());
  }

  // Along a grid's slow axis all lanes would do the same work. So the values that are next to come
  // are worked out together, one in each lane of ahead_, and each is then copied to all lanes.
  SPINBOUND_NOINLINE void take_from_ahead(Index c, std::size_t visit, Mover<T>& mover) {
    constexpr std::size_t kHorizon = 1024;  // visits
    Mover<T>& ahead = ahead_[c];
    const std::size_t width = values_.size() / kLanes;
    Index lanes = ahead.complete ? kLanes : 0;
    const auto lane_of = [&](const std::vector<double>& values) {
      Index lane = 0;
      while (lane < lanes && !std::equal(values.begin(), values.begin() + width,
                                         ahead.values.begin() + lane * width))
        ++lane;
      return lane;
    };
    Index lane = lane_of(mover.values);
    if (lane == lanes) {
      std::vector<double> thetas = thetas_;
      ahead.values = mover.values, lane = 0, lanes = 1;
      const std::size_t end = std::min(order_.size(), visit + kHorizon);
      while (++visit < end && lanes < kLanes) {
        const Index group = order_[visit];
        read_values(c, group);
        if (!is_uniform() || lane_of(values_) < lanes ||
            values_ == kept_[c][places_(group, c)].values)
          continue;
        std::copy_n(values_.begin(), width, ahead.values.begin() + lanes * width);
        sets_.apply(set_of(group, 0), &thetas[lanes++ * batch_.parameters]);
      }
      ahead.pairs.lanes_apart = true;  // or the bits would depend on how the work is shared out
      move(c, ahead, thetas.data());
    }
    mover.take_lane(ahead, lane);
  }

  SPINBOUND_NOINLINE void move(Index c, Mover<T>& mover, const double* thetas) {
    const bool fresh = !std::exchange(mover.complete, true);
    const Experiment& experiment = batch_.movers[c];
    const AxisSet axes = fresh ? kAllAxes : batch_.changes.axes;
    if (fresh || batch_.changes.coefficients) {
      mover.gather(experiment, thetas, staying_.unit);
    } else {
      for (int j : batch_.changes.terms) mover.lines.gather_term(experiment, thetas, j);
    }
    mover.pairs.prepare(experiment, mover.lines, axes);
    mover.pairs.compute(0, mover.pairs, 0, mover.own_sums, axes);

    const CPack* left = mover.lines.coefficients.data();
    const Index parts = staying_.parts;
    mover.own.resize(parts * parts);
    to_block_(mover.own_sums, left, left, mover.own.data());
    mover.untied.resize(parts);
    for (Index q = 0; q < parts; ++q) mover.untied[q] = real_part(mover.own[q * parts + q]);
    if (kIsReal<T>) mover.diagonal = mover.untied;
    for (Index q = 0; q < parts && kIsReal<T>; ++q) {
      for (Index r = 0; r < parts; ++r) {
        if (r == q || staying_.moving_rows(c, r) != staying_.moving_rows(c, q)) continue;
        mover.diagonal[q] += real_part(mover.own[q * parts + r]);
      }
    }
    if (width_ > 0) reduce(c, mover, axes);
  }

  // Finds its rows against the staying components, and takes those out.
  void reduce(Index c, Mover<T>& mover, AxisSet axes) {
    const Experiment& experiment = batch_.movers[c];
    const Index parts = staying_.parts, size = staying_.size, width = width_, shared = width - size;
    const auto slots = static_cast<Index>(experiment.slots.size());
    const CPack* left = mover.lines.coefficients.data();
    const Index components = staying_.lines.components;
    mover.tiles.resize(ceil_div(components, kTile));
    mover.forward.assign(parts * width + kRows, constant<T>(0));
    T* const rows = mover.forward.data();
    for (Index tile = 0, p = 0; p < components; ++tile, p += kTile) {
      mover.pairs.compute(0, staying_.pairs, p, mover.tiles[tile], axes);
      const Index* targets = &staying_.targets(p, 0);
      tile_entries<T>(experiment, mover.tiles[tile], left, &batch_.coefficients[tile * slots],
                      [=](int q, int r, int j, T entry) {
                        if (p + j >= components || targets[j * parts + r] == kNone) return;
                        T& target = rows[q * width + targets[j * parts + r]];
                        target = target + entry;
                      });
    }
    mover.with_shared.resize(parts * shared);
    for (Index q = 0; q < parts; ++q) {
      for (Index a = 0; a < shared; ++a) {
        const T entry = mover.with_shared[q * shared + a] = rows[q * width + size + a];
        if (staying_.shared[a] == staying_.moving_rows(c, q))
          mover.diagonal[q] += real_part(entry) * 2.0;
      }
    }
    if (size == 0) return;
    staying_.forward.solve(rows, parts, width, 1);
    subtract_products(rows, parts, rows, parts, width, size, mover.own.data());
    subtract_products(rows, parts, batch_.forward.data(), shared, width, size,
                      mover.with_shared.data());
    mover.backward = mover.forward;
    staying_.backward.solve(&mover.backward[size - 1], parts, width, -1);
  }

  // The Schur complement of the moving rows, and their diagonal before that reduction.
  SPINBOUND_NOINLINE void fill_matrix(AxisSet axes) {
    const Index parts = staying_.parts, moving = staying_.moving;
    Pack *const diagonal = diagonal_.data(), *const untied = untied_.data();
    matrix_.clear_padding();
    if constexpr (kIsReal<T>) scatter_.start(matrix_.row(0));
    for (Index i = 0; i < moving && kIsReal<T>; ++i) {
      diagonal[i] = staying_.corner(i, i), untied[i] = staying_.untied[i];
    }
    for (Index c = 0; c < count_; ++c) {
      const Mover<T>& mover = *current_[c];
      const Index* rows = &staying_.moving_rows(c, 0);
      for (Index q = 0; q < parts; ++q) {
        const Index i = rows[q];
        if constexpr (kIsReal<T>) {
          if (i != kNone) diagonal[i] += mover.diagonal[q], untied[i] += mover.untied[q];
        } else {
          diagonal[i] = untied[i] = mover.untied[q];
          for (Index r = 0; r <= q; ++r) matrix_.row(i)[rows[0] + r] = mover.own[q * parts + r];
        }
      }
      if constexpr (kIsReal<T>) {
        scatter_.add(mover.own.data());
        scatter_.add(mover.with_shared.data());
      }
      Sums<1>* const sums = between_.data() + c * (c - 1) / 2;
      mover.pairs.compute_each(pairs_.data(), c, sums, axes);
      for (Index d = 0; d < c; ++d) {
        if (!kIsReal<T> && staying_.size == 0) {  // with nothing to take out
          to_matrix_(sums[d], nullptr, nullptr, matrix_.row(c * parts) + d * parts);
          continue;
        }
        const T* block = pair_block(c, d, sums[d]);
        if constexpr (kIsReal<T>) {
          scatter_.add(block);
        } else {
          for (Index q = 0; q < parts; ++q) {
            for (Index r = 0; r < parts; ++r) matrix_.row(rows[q])[d * parts + r] = *block++;
          }
        }
      }
    }
  }

  // Of the Schur complement. What it adds to the diagonal before that reduction goes there.
  SPINBOUND_INLINE const T* pair_block(Index c, Index d, const Sums<1>& sums) {
    const Index parts = staying_.parts;
    const Mover<T>&left = *current_[c], &right = *current_[d];
    const Index *rows = &staying_.moving_rows(c, 0), *columns = &staying_.moving_rows(d, 0);
    T* const block = block_.data();
    to_block_(sums, left.lines.coefficients.data(), right.lines.coefficients.data(), block);
    for (Index q = 0; q < parts && kIsReal<T>; ++q) {
      if (rows[q] == kNone || merged_[rows[q]].empty()) continue;
      for (Index r = 0; r < parts; ++r) {
        if (columns[r] == rows[q]) diagonal_[rows[q]] += real_part(block[q * parts + r]) * 2.0;
      }
    }
    if (staying_.size > 0) {
      subtract_products(left.forward.data(), parts, right.forward.data(), parts, width_,
                        staying_.size, block);
    }
    return block;
  }

  // Of the moving rows, and what they add to those of the staying rows.
  SPINBOUND_NOINLINE void find_variances() {
    const Index size = staying_.size;
    backward_.assign(matrix_.size(), zeros_.data());
    // A row that several parts share is their sum.
    const auto join = [&](Index row, const T* part) {
      if (const T* earlier = backward_[row]; earlier != zeros_.data()) {
        T* sum = merged_[row].data();
        for (Index c = 0; c < size; ++c) sum[c] = earlier[c] + part[c];
        part = sum;
      }
      backward_[row] = part;
    };
    for (Index a = 0; a < width_ - size; ++a)
      join(staying_.shared[a], &batch_.backward[a * width_]);
    for (Index c = 0; c < count_ && size > 0; ++c) {
      for (Index q = 0; q < staying_.parts; ++q) {
        const Index row = staying_.moving_rows(c, q);
        if (row != kNone) join(row, &current_[c]->backward[q * width_]);
      }
    }
    matrix_.inverse_diagonal(size > 0, variance_.data() + size + kRows);
    matrix_.quadratic_forms(backward_.data(), size, variance_.data());
  }

  SPINBOUND_NOINLINE void write(Index lane, double* out) {
    const auto* outputs = batch_.outputs.data();
    const double* roots = &roots_[0][lane];
    for (Index i = 0, size = batch_.parameters; i < size; ++i) {
      out[i] = roots[outputs[i].root * kLanes] * outputs[i].factor;
    }
  }

  // Fills roots_. Returns zero in the lanes that can be trusted.
  SPINBOUND_NOINLINE Pack find_roots(Pack noise) {
    const Index size = staying_.size, moving = staying_.moving;
    Pack *roots = roots_.data() + 1, doubt = 0.0;
    // In a complex matrix each of a variance's two factors gets half of the range.
    const Pack low = kIsReal<T> ? kTiny : std::sqrt(kTiny),
               high = kIsReal<T> ? kHuge : std::sqrt(kHuge);
    const auto root_of = [&](Pack variance, Pack diagonal) {
      const Pack scaled = variance * noise * noise;
      doubt += outside(scaled, low, high) + outside(variance * diagonal, 0.0, kMaxInflation);
      return sqrt(scaled);
    };
    const Pack* variance = variance_.data();
    const double *alone = staying_.variance.data(), *diagonal = staying_.diagonal.data();
    for (Index c = 0; c < size; ++c) roots[c] = root_of(variance[c] + alone[c], diagonal[c]);
    for (Index i = 0; i < moving; ++i) {
      doubt += outside(diagonal_[i], kTiny, kHuge);
      roots[size + i] = root_of(variance[size + kRows + i], max(diagonal_[i], untied_[i]));
    }
    Pack* out = roots + size + staying_.moving;
    const std::vector<Slot>& slots = staying_.experiment.slots;
    for (std::size_t q = 0; q < slots.size() && !kIsReal<T>; ++q) {
      for (Index c = 0; c < count_; ++c) {
        *out++ = roots[size + staying_.moving_rows(c, slots[q].column)] * current_[c]->units[q];
      }
    }
    for (const Mover<T>* mover : current_) doubt += mover->doubt;
    return doubt;
  }

  const Batch<T>& batch_;
  const StayingPart<T>& staying_;
  Sets sets_;
  Index count_, width_;  // moving components; the length of their rows
  LaneMatrix<T> matrix_;
  std::vector<std::vector<Mover<T>>> kept_;  // (moving components, places)
  std::vector<Index> order_;                 // of the groups
  Table<int> places_;                        // (groups, moving components)
  std::vector<Mover<T>> ahead_;              // (moving components), see take_from_ahead
  std::vector<Mover<T>*> current_;
  std::vector<const PairSums*> pairs_;  // of those
  std::vector<Sums<1>> between_;        // of each pair of moving components
  PairEntries<T> to_block_, to_matrix_;
  Scatter scatter_;
  std::vector<double> thetas_, values_;  // (kLanes, parameters); and as Mover::values
  std::vector<const T*> backward_;       // (moving rows)
  std::vector<std::vector<T>> merged_;   // likewise, for those that are sums
  std::vector<T> zeros_, block_;
  std::vector<Pack> diagonal_, untied_, variance_;
  // Zero, each row's bound, and those of a complex matrix's moving parameters.
  std::vector<Pack> roots_;
};

template <class T>
bool sweep(const Problem& problem, const Changes& changes, const Sets& sets, double* stds,
           bool* reliable) {
  const Index count = sets.count;
  const double* noise = sets.noise;
  StayingPart<T> staying(problem, changes);
  const Index moving = staying.moving, others = staying.experiment.components() * staying.parts;
  const bool small = moving * moving * sizeof(T) <= kLaneBytes;
  if (moving == 0 || moving > kMaxMovingRows || (!small && 2 * moving > others)) return false;
  // Priors do not scale with the noise, so it must then be the same throughout.
  const auto& priors = problem.prior_weight;
  const bool scales = std::all_of(priors.begin(), priors.end(), [](double x) { return x == 0; });
  if (!scales && std::count(noise, noise + count, noise[0]) < count) return false;
  if (!staying.factor(changes, scales ? 1.0 : noise[0])) {
    return std::fill_n(reliable, count, false), true;
  }
  const Batch<T> batch(problem, changes, staying);
  if (!batch.in_range) return false;

  // The bits do not depend on how the groups are shared out, but each task keeps rows of its own.
  const Index size = problem.parameters(), groups = ceil_div(count, kLanes);
  const Index tasks = std::min<Index>(groups, max_threads() * (staying.size > 0 ? 1 : 5));
  const double rows = staying.size + moving + 20.0, flops = 4 * rows * rows * moving;
  const auto start = [&](Index task) {  // many tasks get shorter, so that all threads end together
    const Index left = tasks - task;
    return (groups - groups * left * (staying.size > 0 ? tasks : left) / (tasks * tasks)) * kLanes;
  };
  parallel_for(tasks, flops * count, [&](Index task) {
    const Index first = start(task), end = std::min(start(task + 1), count);
    if (first >= end) return;
    Sweeper<T>(batch, sets.slice(first, end - first))
        .run(scales, stds + first * size, reliable + first);
  });
  return true;
}

}  // namespace

bool bound_sweep(const Problem& problem, const Sets& sets, double* stds, bool* reliable) {
  if (problem.experiments.size() > 1 || problem.free.rows() > 1 || problem.unknowns() == 0 ||
      sets.count < kLanes) {
    return false;
  }
  Changes changes(problem, sets);
  if (changes.moving.empty()) {  // only the noise changes
    changes.moving.push_back(changes.staying.back());
    changes.varying.emplace_back();
    changes.staying.pop_back();
  }
  Index values = 0;
  for (const Axis& axis : changes.whole.axes)
    values += axis.even() ? 0 : axis.points() * axis.tables();
  if (values * static_cast<Index>(changes.moving.size()) > kMaxTableValues) return false;
  return (problem.analytic ? sweep<CPack> : sweep<Pack>)(problem, changes, sets, stds, reliable);
}

}  // namespace spinbound
