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

/// Holds the stages and slopes of a system. A right-hand side that brings its own memory, such as
/// a Python function's arrays, stands in for this class and saves two copies a stage.
template <class System, class T>
class StageStore {
 public:
  static constexpr std::size_t dimension = System::dimension;
  /// Whether a stage is still intact after its evaluation.
  static constexpr bool keeps_stages = true;

  StageStore(System system, std::size_t stages)
      : system_(std::move(system)),
        stride_(padded(system_.size())),
        rows_(2 * stages * stride_, std::numeric_limits<T>::quiet_NaN()) {}

  [[nodiscard]] std::size_t size() const { return system_.size(); }
  T* stage(std::size_t i) { return rows_.data() + (2 * i * stride_); }

  const T* slope(std::size_t i, T t, const T* y) {
    system_(t, y, stage(i) + stride_);
    return stage(i) + stride_;
  }

 private:
  System system_;
  std::size_t stride_;
  Buffer<T> rows_;
};

template <class Store, class T, class Combiner = Combine>
class StoredStep {
 public:
  static constexpr std::size_t dimension = Store::dimension;

  StoredStep(const Tableau<T>& tableau, Store store, Combiner combine = {})
      : store_(std::move(store)),
        combine_(combine),
        slopes_(tableau.stages()),
        scaled_(plan(tableau)) {}

  [[nodiscard]] std::size_t size() const { return store_.size(); }

  void operator()(T t, T h, const T* y, const T* carry, T* sum) {
    const T* scaled = scaled_(h);
    const std::size_t stages = slopes_.size();
    const auto terms = [&](std::size_t row) {
      const std::size_t first = first_term_[row];
      return Terms<T>{first_term_[row + 1] - first, scaled + stages + first,
                      columns_.data() + first, slopes_.data()};
    };
    slopes_[0] = store_.slope(0, t + scaled[0], y);
    for (std::size_t i = 1; i < stages; ++i) {
      T* stage = store_.stage(i);
      combine_(stage, base_[i] == 0 ? y : store_.stage(base_[i]), terms(i), size());
      slopes_[i] = store_.slope(i, t + scaled[i], stage);
    }
    combine_(sum, carry, terms(stages), size());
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
      }
      first_term_.push_back(columns_.size());
    }
    return coefficients;
  }

  Store store_;
  Combiner combine_;
  std::vector<const T*> slopes_;
  std::vector<std::size_t> base_;
  std::vector<std::size_t> columns_;
  std::vector<std::size_t> first_term_{0};
  ScaledCoefficients<T> scaled_;
};

}  // namespace detail

template <class System, class T = double>
class RuntimeStep : public detail::StoredStep<detail::StageStore<System, T>, T> {
 public:
  RuntimeStep(const Tableau<T>& tableau, System system)
      : detail::StoredStep<detail::StageStore<System, T>, T>(
            tableau, {std::move(system), tableau.stages()}) {}
};

}  // namespace psrk
