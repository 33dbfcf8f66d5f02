#include "fisher.hpp"

#include <stdexcept>

namespace spinbound {
namespace {

constexpr std::size_t kKeptBytes = 64 << 20;

// Each pair of components is met once, with p up to the end of k's block. Pairs within the block
// are met in both orders, and so count half.
Index partners(const Lines& lines, Index block) {
  return std::min(lines.components, (block + 1) * kLanes);
}
double pair_share(Index block, Index p) { return p / kLanes == block ? 0.5 : 1.0; }

// The positions that a block and those before it use, numbered without a gap.
struct Reach {
  Reach(const Problem& problem, const Experiment& experiment, Index block)
      : leading(experiment.reach[block]),
        size(leading + problem.trailing),
        gap(problem.unknowns() - size) {}
  Index number(Index position) const { return position < leading ? position : position - gap; }
  Index position(Index number) const { return number < leading ? number : number + gap; }

  Index leading, size, gap;
};

// The rows of one block's slots, with a lane per component.
struct BlockRows {
  std::vector<Pack> entries;  // (slots, reach)
  std::vector<Pack> own;      // (slots): each slot against itself
  // (slots): the coefficients and positions of a tile's components
  std::vector<std::array<CPack, kTile>> right;
  std::vector<std::array<Index, kTile>> targets;
};

void block_rows(const Problem& problem, const Experiment& experiment, const Workspace& work,
                Index block, BlockRows& out) {
  thread_local TileSums storage;
  TileSums& sums = storage;
  const std::size_t slots = experiment.slots.size();
  const Reach used(problem, experiment, block);
  const Index reach = used.size, end = partners(work.lines, block);
  const CPack* own = &work.lines.coefficients[block * slots];
  out.entries.assign(slots * reach, 0.0);
  out.right.resize(slots), out.targets.resize(slots);
  Pack* const rows = out.entries.data();
  auto* const right = out.right.data();
  auto* const targets = out.targets.data();
  out.own.assign(slots, 0.0);
  for (Index p = 0; p < end; p += kTile) {
    work.pairs.compute(block, p, sums);
    const CPack* theirs = &work.lines.coefficients[p / kLanes * slots];
    const Pack share = pair_share(block, p);
    const Index count = std::min<Index>(kTile, end - p);
    for (std::size_t r = 0; r < slots; ++r) {
      for (int j = 0; j < kTile; ++j) {
        const int i = j < count ? experiment.slots[r].free[p + j] : kNone;
        targets[r][j] = i == kNone ? kNone : used.number(problem.position[i]);
        right[r][j] = theirs[r].splat(p % kLanes + j) * share;
      }
    }
    const bool diagonal = p / kLanes == block;
    real_entries(experiment, sums, own, right, [&](int q, int r, int j, Pack entry) {
      if (targets[r][j] == kNone) return;
      rows[q * reach + targets[r][j]] += entry;
      if (diagonal && r == q) out.own[q][p % kLanes + j] = 2 * entry[p % kLanes + j];
    });
  }
}

// Adds a lane to each of the rows from `top`, left of their diagonal block.
void add_lanes(const Pack* row, Index top, StripMatrix<RealColumn>& fisher) {
  constexpr Index kRows = RealColumn::kRows;
  if (top % kRows <= kLanes) {
    double* target = &fisher.real(top, 0);
    for (Index j = 0; j < top; ++j, target += kRows) (Pack::load(target) + row[j]).store(target);
    return;
  }
  double* targets[kLanes];  // they straddle two strips
  for (Index lane = 0; lane < kLanes; ++lane) targets[lane] = &fisher.real(top + lane, 0);
  for (Index j = 0; j < top; ++j) {
    for (Index lane = 0; lane < kLanes; ++lane) targets[lane][j * kRows] += row[j][lane];
  }
}

// Adds those rows, and their transpose, to the lower triangle.
void add_rows(const Problem& problem, const Experiment& experiment, Index block,
              const BlockRows& rows, Workspace& work) {
  StripMatrix<RealColumn>& fisher = work.fisher;
  const Reach used(problem, experiment, block);
  const Index reach = used.size;
  const Index lanes = std::min<Index>(kLanes, experiment.components() - block * kLanes);
  for (std::size_t q = 0; q < experiment.slots.size(); ++q) {
    const Pack* row = rows.entries.data() + q * reach;
    Index at[kLanes] = {};
    bool in_step = lanes == kLanes, shared = in_step;  // consecutive rows; or all one row
    for (Index lane = 0; lane < lanes; ++lane) {
      const int i = experiment.slots[q].free[block * kLanes + lane];
      at[lane] = i == kNone ? kNone : problem.position[i];
      in_step &= i != kNone && at[lane] == at[0] + lane;
      shared &= i != kNone && at[lane] == at[0];
    }
    const auto add = [&](Index i, Index first, auto&& entry) {
      const Index own = used.number(i), before = std::min(own + 1, used.leading);
      for (Index j = first; j < before; ++j) fisher.real(i, j) += entry(j);
      for (Index j = before; j <= own; ++j) fisher.real(i, j + used.gap) += entry(j);
      for (Index j = own; j < reach; ++j) fisher.real(used.position(j), i) += entry(j);
    };
    if (shared) {
      work.untied[at[0]] += rows.own[q].sum();
      add(at[0], 0, [&](Index j) { return row[j].sum(); });
      continue;
    }
    in_step &= at[kLanes - 1] < used.leading;
    if (in_step) add_lanes(row, at[0], fisher);
    for (Index lane = 0; lane < lanes; ++lane) {
      if (at[lane] == kNone) continue;
      work.untied[at[lane]] += rows.own[q][lane];
      add(at[lane], in_step ? at[0] : 0, [&](Index j) { return row[j][lane]; });
    }
  }
}

// The multiplier of each sum of the first axis in trace(weight·F), for one tile.
void tile_multipliers(const Problem& problem, const Workspace& work, const double* weight,
                      Index block, Index p, const TileSums& sums, TileSums& multipliers) {
  const Experiment& experiment = problem.experiments.front();
  const std::size_t slots = experiment.slots.size();
  const Index lanes = partners(work.lines, block) - block * kLanes;
  const ColumnProducts<kTile> column_products(experiment, sums);
  multipliers.resize(experiment.sums);
  for (auto& row : multipliers) row.fill(0.0);
  for (std::size_t q = 0; q < slots; ++q) {
    for (std::size_t r = 0; r < slots; ++r) {
      const Slot &own = experiment.slots[q], &theirs = experiment.slots[r];
      CPack rest[kTile];
      column_products(own.column, theirs.column, rest, false);
      const SumPlan::Entry& entry = experiment.entry(own.column, theirs.column)[0];
      for (int j = 0; j < kTile && p + j < experiment.components(); ++j) {
        if (theirs.free[p + j] == kNone) continue;
        const double* row = weight + theirs.free[p + j] * problem.unknowns();
        Pack picked = 0.0;
        for (Index lane = 0; lane < lanes; ++lane) {
          const int i = own.free[block * kLanes + lane];
          if (i != kNone) picked[lane] = 2 * pair_share(block, p) * row[i];
        }
        const CPack right = work.lines.coefficients[p / kLanes * slots + r].splat(p % kLanes + j);
        const CPack value = dot(work.lines.coefficients[block * slots + q], right) * rest[j];
        multipliers[entry.re][j] += value.re * picked;
        multipliers[entry.im][j] += -value.im * picked;
      }
    }
  }
}

}  // namespace

Workspace& Workspace::of_this_thread() {
  thread_local Workspace workspace;
  return workspace;
}

void Workspace::trim() {
  const std::size_t bytes = fisher.bytes() + gram.bytes() + far_field.bytes() + pairs.bytes();
  if (bytes > kKeptBytes) *this = Workspace();
}

void assemble_fisher(const Problem& problem, const double* theta, double noise, Workspace& work) {
  StripMatrix<RealColumn>& fisher = work.fisher;
  fisher.resize(problem.unknowns());
  work.untied.assign(problem.unknowns(), 0.0);
  report_progress(0);
  const Index size = fisher.size();
  parallel_for(size / RealColumn::kRows, 4.0 * size * size, [&](Index s) {
    std::fill_n(fisher.strip(s), (s + 1) * RealColumn::kRows, RealColumn{0.0, 0.0});
  });
  for (Index i = problem.unknowns(); i < fisher.size(); ++i) fisher.real(i, i) = 1;

  for (const Experiment& experiment : problem.experiments) {
    if (experiment.slots.empty()) continue;
    work.lines.gather(experiment, theta);
    work.lines.scale_coefficients(1 / (experiment.sigma * noise));
    work.pairs.prepare(experiment, work.lines);
    thread_local BlockRows rows;
    parallel_reduce(
        experiment.blocks(), work.pairs.flops(),
        [&](Index block) { block_rows(problem, experiment, work, block, rows); },
        [&](Index block) { add_rows(problem, experiment, block, rows, work); });
  }
}

void assemble_gram(const Experiment& experiment, Workspace& work) {
  const Index columns = experiment.columns, blocks = experiment.blocks();
  StripMatrix<ComplexColumn>& gram = work.gram;
  report_progress(0);
  gram.resize(blocks * columns * kLanes);
  work.pairs.prepare(experiment, work.lines);

  parallel_for(blocks, work.pairs.flops(), [&](Index task) {
    thread_local TileSums storage;
    TileSums& sums = storage;
    const Index block = blocks - 1 - task;  // the longest rows first
    for (Index p = 0; p < (block + 1) * kLanes; p += kTile) {
      work.pairs.compute(block, p, sums);
      const ColumnProducts<kTile> column_products(experiment, sums);
      for (int a = 0; a < columns; ++a) {
        for (int b = 0; b < (p / kLanes == block ? a + 1 : columns); ++b) {
          CPack products[kTile];
          column_products(a, b, products);
          ComplexColumn* out =
              gram.strip(block * columns + a) + (p / kLanes * columns + b) * kLanes + p % kLanes;
          for (int j = 0; j < kTile; ++j) out[j] = {products[j].re, products[j].im};
        }
      }
    }
  });

  // Lanes past the last component become rows and columns of the identity.
  const Index last = (blocks - 1) * columns;
  for (Index lane = experiment.components() - (blocks - 1) * kLanes; lane < kLanes; ++lane) {
    for (Index s = last; s < last + columns; ++s) {
      ComplexColumn* row = gram.strip(s);
      for (Index c = 0; c < (s + 1) * kLanes; ++c) row[c].a[lane] = row[c].b[lane] = 0;
      for (Index left = last; left <= s; ++left) row[left * kLanes + lane] = {0.0, 0.0};
      row[s * kLanes + lane].a[lane] = 1;
    }
  }
}

void fisher_matrix(const Problem& problem, const double* theta, const std::vector<int>& rows,
                   double* out, double* untied) {
  const Workspace::Lease work;
  assemble_fisher(problem, theta, 1.0, *work);
  const Index size = problem.unknowns(), count = static_cast<Index>(rows.size());
  for (Index i = 0; i < size; ++i) untied[i] = work->untied[problem.position[i]];
  constexpr Index kRun = 32;  // rows, which share their cache lines in the mirrored half
  parallel_for(ceil_div(count, kRun), 20.0 * count * size, [&](Index task) {
    for (Index first = 0; first < size; first += kRun) {
      for (Index i = task * kRun; i < std::min(count, (task + 1) * kRun); ++i) {
        for (Index j = first; j < std::min(size, first + kRun); ++j) {
          const int a = problem.position[rows[i]], b = problem.position[j];
          out[i * size + j] = work->fisher.real(std::max(a, b), std::min(a, b));
        }
      }
    }
  });
}

void sensitivities(const Problem& problem, const double* theta, const double* weight, double* out) {
  const Experiment& experiment = problem.experiments.front();
  const Axis& axis = experiment.axes.front();
  if (axis.filtered()) {
    throw std::invalid_argument("with coloured noise, the points of the direct axis do not add up");
  }
  const Workspace::Lease lease;
  Workspace& work = *lease;
  work.lines.gather(experiment, theta);
  work.lines.scale_coefficients(1 / experiment.sigma);
  work.pairs.prepare(experiment, work.lines, kAllAxes << 1);
  work.pairs.prepare_spread(work.lines);

  std::fill_n(out, axis.points(), 0.0);
  thread_local std::vector<Pack> totals;
  const double pairs = 0.5 * experiment.components() * experiment.components();
  parallel_reduce(
      experiment.blocks(), work.pairs.flops() + 32 * pairs * axis.points(),
      [&](Index block) {
        TileSums sums, multipliers;
        totals.assign(axis.points(), 0.0);
        for (Index p = 0; p < partners(work.lines, block); p += kTile) {
          work.pairs.compute(block, p, sums, kAllAxes << 1);
          tile_multipliers(problem, work, weight, block, p, sums, multipliers);
          work.pairs.spread(block, p, multipliers, totals.data());
        }
      },
      [&](Index) {
        for (Index m = 0; m < axis.points(); ++m) out[m] += totals[m].sum();
      });
}

}  // namespace spinbound
