// A step of any tableau by fixed-point iteration to round-off.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <stdexcept>
#include <utility>
#include <vector>

#include "psrk/detail/gauss_tables.hpp"
#include "psrk/detail/noise.hpp"
#include "psrk/tableau.hpp"

namespace psrk {

class ConvergenceError : public std::runtime_error {
 public:
  ConvergenceError()
      : std::runtime_error("the implicit method's iteration did not converge; use a smaller h") {}
};

/// Iterates until no stage changes, or no component's change still falls: stopping at a tolerance
/// would bias every step and so cause drift (the rule is Antoñana, Makazaga and Murua's, 2017).
/// A symplectic tableau is rounded so that it stays exactly so. Each step starts afresh, so that
/// side steps cannot affect the run.
template <class System, class T = double>
class ImplicitStep {
 public:
  static constexpr std::size_t dimension = System::dimension;

  ImplicitStep(Tableau<T> tableau, System system)
      : tableau_(std::move(tableau)),
        system_(std::move(system)),
        stages_(tableau_.stages() * size()),
        parts_(stages_.size()),
        least_change_(stages_.size()),
        changes_(size()),
        sizes_(size()) {
    factor_tableau();
  }

  [[nodiscard]] std::size_t size() const { return system_.size(); }
  /// Sweeps over all stages so far, not counting the first of each step.
  [[nodiscard]] Index repeated_sweeps() const { return repeated_sweeps_; }

  void operator()(T t, T h, const T* y, const T* carry, T* sum) {
    solve_stages(t, h, y, carry);
    for (std::size_t k = 0; k < size(); ++k) sum[k] = carry[k] + gain(tableau_.stages(), k);
  }

 private:
  static constexpr int kMostSweeps = 300;
  static constexpr T kEpsilon = std::numeric_limits<T>::epsilon();
  // How far above round-off a noisy right-hand side may keep the changes.
  static constexpr T kNoise = 4096 * kEpsilon;

  struct Sweep {
    bool finite = true;
    bool changed = false;
    bool improving = false;
  };

  // a_ij = μ_ij w_j, and the same for b as a last row, with w = b if that is symplectic and else 1.
  void factor_tableau() {
    const std::size_t s = tableau_.stages();
    const auto ratio = [this](std::size_t i, std::size_t j) {
      return static_cast<long double>(tableau_.a(i, j)) / tableau_.b(j);
    };
    bool is_symplectic = true;
    for (std::size_t at = 0; at < s * s; ++at) {
      const long double own = ratio(at / s, at % s);
      is_symplectic =
          is_symplectic && std::isfinite(own) &&
          std::abs(own + ratio(at % s, at / s) - 1) <= 4 * kEpsilon * (1 + std::abs(own));
    }
    for (std::size_t at = 0; at < s * s; ++at) {
      const std::size_t i = at / s;
      const std::size_t j = at % s;
      mu_.push_back(is_symplectic ? detail::symplectic_ratio<T>(ratio(i, j), ratio(j, i))
                                  : tableau_.a(i, j));
    }
    for (std::size_t j = 0; j < s; ++j) {
      mu_.push_back(is_symplectic ? 1 : tableau_.b(j));
      weights_.push_back(is_symplectic ? tableau_.b(j) : 1);
    }
  }

  [[nodiscard]] T gain(std::size_t row, std::size_t k) const {
    const std::size_t s = tableau_.stages();
    T total = 0;
    for (std::size_t j = 0; j < s; ++j) total += mu_[(row * s) + j] * parts_[(j * size()) + k];
    return total;
  }

  void evaluate(T t, T h) {
    for (std::size_t i = 0; i < tableau_.stages(); ++i) {
      T* part = &parts_[i * size()];
      system_(t + (h * tableau_.c(i)), static_cast<const T*>(&stages_[i * size()]), part);
      for (std::size_t k = 0; k < size(); ++k) part[k] *= h * weights_[i];
    }
  }

  void solve_stages(T t, T h, const T* y, const T* carry) {
    for (std::size_t i = 0; i < tableau_.stages(); ++i)
      std::copy_n(y, size(), &stages_[i * size()]);
    std::fill(least_change_.begin(), least_change_.end(), std::numeric_limits<T>::infinity());
    for (int sweeps = 1, stalled = 0;; ++sweeps, ++repeated_sweeps_) {
      evaluate(t, h);
      const Sweep sweep = update_stages(y, carry);
      // At the first sweep the system itself is at fault, which the loop reports.
      if (!sweep.finite && sweeps == 1) return;
      if (!sweep.finite) throw ConvergenceError();
      if (!sweep.changed) return;
      stalled = sweep.improving ? 0 : stalled + 1;
      const bool last = sweeps == kMostSweeps;
      if ((stalled >= 2 || last) && is_settled(t, h, stalled % 4 == 0 || last)) return;
      if (last) throw ConvergenceError();
    }
  }

  // Each component by its own size or, if it `may_probe`, by what rounding the others does to it.
  bool is_settled(T t, T h, bool may_probe) {
    std::vector<T> noise(size());
    const auto holds = [&] {
      for (std::size_t k = 0; k < size(); ++k) {
        if (changes_[k] > (kNoise * sizes_[k]) + noise[k]) return false;
      }
      return true;
    };
    if (holds() || !may_probe) return holds();
    const std::vector<T> stages = stages_;
    const std::vector<T> parts = parts_;
    evaluate(t, h);
    const std::vector<T> unmoved = parts_;
    for (std::size_t at = 0; at < stages.size(); ++at)
      stages_[at] += 16 * detail::jitter<T>(at) * stages[at];
    evaluate(t, h);
    repeated_sweeps_ += 2;
    for (std::size_t at = 0; at < stages.size(); ++at)
      noise[at % size()] += 16 * std::abs(parts_[at] - unmoved[at]);
    stages_ = stages;
    parts_ = parts;
    return holds();
  }

  Sweep update_stages(const T* y, const T* carry) {
    Sweep sweep;
    for (std::size_t k = 0; k < size(); ++k) {
      changes_[k] = 0;
      sizes_[k] = std::max(std::abs(y[k]), std::numeric_limits<T>::min() / kEpsilon);
      for (std::size_t i = 0; i < tableau_.stages(); ++i) {
        const std::size_t at = (i * size()) + k;
        const T next = y[k] + (carry[k] + gain(i, k));
        const T change = std::abs(next - std::exchange(stages_[at], next));
        if (change > 0 && change < least_change_[at]) {
          least_change_[at] = change;
          sweep.improving = true;
        }
        sweep.finite = sweep.finite && std::isfinite(next);
        sweep.changed = sweep.changed || change > 0;
        changes_[k] = std::max(changes_[k], change);
        sizes_[k] = std::max(sizes_[k], std::abs(next));
      }
    }
    return sweep;
  }

  Tableau<T> tableau_;
  System system_;
  std::vector<T> mu_;
  std::vector<T> weights_;
  std::vector<T> stages_;
  std::vector<T> parts_;  // h w_j f(Y_j)
  std::vector<T> least_change_;
  std::vector<T> changes_;
  std::vector<T> sizes_;
  Index repeated_sweeps_ = 0;
};

}  // namespace psrk
