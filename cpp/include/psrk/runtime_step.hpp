// An explicit step of a tableau known only at run time.
#pragma once

#include <algorithm>
#include <stdexcept>
#include <utility>
#include <vector>

#include "psrk/detail/combine.hpp"
#include "psrk/detail/unrolled.hpp"

namespace psrk {
namespace detail {

/// Holds the stages and slopes of a system, in numbered rows. A right-hand side that brings its own
/// memory, such as a Python function's arrays, stands in for this class and saves two copies a
/// stage.
template <class System, class T>
class StageStore {
 public:
  static constexpr std::size_t dimension = System::dimension;
  /// Whether a stage is still intact after its evaluation, and rows can be used again.
  static constexpr bool keeps_stages = true;
  /// Whether it has `slope_and_combine`, which does both in one pass over memory if it can.
  static constexpr bool fuses = false;

  explicit StageStore(System system)
      : system_(std::move(system)), stride_(padded(system_.size()) + kSkew) {}

  void reserve(std::size_t rows) {
    rows_.assign(rows * stride_, std::numeric_limits<T>::quiet_NaN());
  }

  [[nodiscard]] std::size_t size() const { return system_.size(); }
  T* stage(std::size_t row) { return rows_.data() + (row * stride_); }

  const T* slope(std::size_t row, T t, const T* y) {
    system_(t, y, stage(row));
    return stage(row);
  }

 private:
  /// Rows a power of two apart would compete for the same sets of the caches.
  static constexpr std::size_t kSkew = 40;

  System system_;
  std::size_t stride_;
  Buffer<T> rows_;
};

/// A large state is bound by memory, so each stage overwrites a row that it has just read for the
/// last time. A splitting method then has its two halves in two rows, and one slope.
template <class Store, class T, class Combiner = Combine>
class StoredStep {
 public:
  static constexpr std::size_t dimension = Store::dimension;

  StoredStep(const Tableau<T>& tableau, Store store, Combiner combine = {})
      : store_(std::move(store)),
        combine_(combine),
        slopes_(tableau.stages()),
        scaled_(plan(tableau)) {
    assign_rows();
  }

  [[nodiscard]] std::size_t size() const { return store_.size(); }

  void operator()(T t, T h, const T* y, const T* carry, T* sum) {
    const T* scaled = scaled_(h);
    const std::size_t stages = slopes_.size();
    const auto terms = [&](std::size_t first, std::size_t last) {
      return Terms<T>{last - first, scaled + stages + first, columns_.data() + first,
                      slopes_.data()};
    };
    const T* argument = y;
    const T* total = carry;
    std::size_t summed = first_term_[stages];
    for (std::size_t i = 1; i <= stages; ++i) {
      if constexpr (Store::fuses) {
        T* next = i < stages ? store_.stage(stage_row_[i]) : sum;
        const T* from = base_[i] != 0 ? store_.stage(stage_row_[base_[i]]) : i < stages ? y : carry;
        slopes_[i - 1] = store_.stage(slope_row_[i - 1]);
        if (!is_splitting_ &&
            store_.slope_and_combine(slope_row_[i - 1], t + scaled[i - 1], argument, next, from,
                                     terms(first_term_[i], first_term_[i + 1]))) {
          argument = next;
          continue;
        }
      }
      slopes_[i - 1] = store_.slope(slope_row_[i - 1], t + scaled[i - 1], argument);
      T* stage = i < stages ? store_.stage(stage_row_[i]) : nullptr;
      const T* base = base_[i] == 0 ? y : store_.stage(stage_row_[base_[i]]);
      std::size_t due = i < stages ? summed : columns_.size();
      if (is_splitting_ && due < columns_.size() && columns_[due] < i) ++due;
      const bool adds = due > summed || i == stages;
      combine_.in_blocks(size(), [&](std::size_t begin, std::size_t end) {
        if (adds) combine_(sum, total, terms(summed, due), begin, end);
        if (i < stages)
          combine_(stage, base, terms(first_term_[i], first_term_[i + 1]), begin, end);
      });
      argument = stage;
      total = adds ? sum : total;
      summed = due;
    }
  }

 private:
  // Fills the tables of terms, and returns the nodes followed by the terms' coefficients.
  std::vector<T> plan(const Tableau<T>& tableau) {
    if (!tableau.is_explicit())
      throw std::invalid_argument("an implicit method needs ImplicitStep");
    const std::size_t stages = tableau.stages();
    const auto entry = [&](std::size_t i, std::size_t j) {
      return i < stages ? tableau.a(i, j) : tableau.b(j);
    };
    std::vector<T> coefficients(stages);
    for (std::size_t i = 0; i <= stages; ++i) {
      if (i < stages) coefficients[i] = tableau.c(i);
      base_.push_back(Store::keeps_stages && i < stages ? base_stage(entry, i) : 0);
      for (std::size_t j = 0; j < i; ++j) {
        if (entry(i, j) == 0 || entry(base_[i], j) != 0) continue;
        columns_.push_back(j);
        coefficients.push_back(entry(i, j));
        if (i < stages && j + 1 < i) is_splitting_ = false;
      }
      first_term_.push_back(columns_.size());
    }
    is_splitting_ = is_splitting_ && stages > 4 && size() >= kLargeSize;
    return coefficients;
  }

  void assign_rows() {
    const std::size_t stages = slopes_.size();
    // The last stage to read each. That of the sum counts as one more.
    std::vector<std::size_t> stage_end(stages);
    std::vector<std::size_t> slope_end(stages);
    for (std::size_t i = 0; i < stages; ++i) {
      stage_end[i] = slope_end[i] = i + 1;
      stage_row_.push_back(i);
      slope_row_.push_back(i);
    }
    if constexpr (Store::keeps_stages) {
      for (std::size_t i = 1; i < stages + (is_splitting_ ? 0 : 1); ++i) {
        if (base_[i] != 0) stage_end[base_[i]] = i;
        for (std::size_t k = first_term_[i]; k < first_term_[i + 1]; ++k)
          slope_end[columns_[k]] = i;
      }
      std::vector<std::size_t> ends;  // of what each row holds
      const auto take = [&ends](std::size_t latest, std::size_t end) {
        auto best = ends.end();
        for (auto row = ends.begin(); row != ends.end(); ++row) {
          if (*row <= latest && (best == ends.end() || *row > *best)) best = row;
        }
        if (best == ends.end()) best = ends.insert(best, end);
        *best = end;
        return static_cast<std::size_t>(best - ends.begin());
      };
      for (std::size_t i = 0; i < stages; ++i) {
        const bool is_in_place = first_term_[i + 1] - first_term_[i] <= Combine::kAtOnce &&
                                 (is_splitting_ || !Store::fuses);
        if (i > 0) stage_row_[i] = take(is_in_place ? i : i - 1, stage_end[i]);
        slope_row_[i] = take(i, slope_end[i]);
      }
      store_.reserve(ends.size());
    }
  }

  /// From here on, all of a splitting method's slopes together would leave the nearer caches.
  static constexpr std::size_t kLargeSize = 4096;

  Store store_;
  Combiner combine_;
  std::vector<const T*> slopes_;
  std::vector<std::size_t> base_;
  std::vector<std::size_t> columns_;
  std::vector<std::size_t> first_term_{0};
  std::vector<std::size_t> stage_row_;
  std::vector<std::size_t> slope_row_;
  /// Whether each slope serves one stage alone, and so is added to the sum at once.
  bool is_splitting_ = Store::keeps_stages;
  ScaledCoefficients<T> scaled_;
};

}  // namespace detail

template <class System, class T = double>
class RuntimeStep : public detail::StoredStep<detail::StageStore<System, T>, T> {
 public:
  RuntimeStep(const Tableau<T>& tableau, System system)
      : detail::StoredStep<detail::StageStore<System, T>, T>(
            tableau, detail::StageStore<System, T>(std::move(system))) {}
};

}  // namespace psrk
