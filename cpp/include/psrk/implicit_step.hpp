// A step of any tableau by fixed-point iteration to round-off.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <stdexcept>
#include <utility>
#include <vector>

#include "psrk/detail/pack.hpp"
#include "psrk/tableau.hpp"

namespace psrk {

class ConvergenceError : public std::runtime_error {
 public:
  ConvergenceError()
      : std::runtime_error("the implicit method's iteration did not converge; use a smaller h") {}
};

/// Iterates until no stage changes, or no component's change still falls: stopping at a tolerance
/// would bias every step and so cause drift (the rule is Antoñana, Makazaga and Murua's, 2017).
/// Each step starts afresh, so that side steps cannot affect the run.
template <class System, class T = double>
class ImplicitStep {
 public:
  static constexpr std::size_t dimension = System::dimension;

  ImplicitStep(Tableau<T> tableau, System system)
      : tableau_(std::move(tableau)),
        system_(std::move(system)),
        stages_(tableau_.stages() * size()),
        slopes_(stages_.size()),
        least_change_(stages_.size()) {}

  [[nodiscard]] std::size_t size() const { return system_.size(); }
  /// Sweeps over all stages so far, not counting the first of each step.
  [[nodiscard]] Index repeated_sweeps() const { return repeated_sweeps_; }

  void operator()(T t, T h, const T* y, const T* carry, T* sum) {
    solve_stages(t, h, y);
    for (std::size_t k = 0; k < size(); ++k) {
      T slope = 0;
      for (std::size_t j = 0; j < tableau_.stages(); ++j) {
        slope += tableau_.b(j) * slopes_[(j * size()) + k];
      }
      sum[k] = carry[k] + (h * slope);
    }
  }

 private:
  static constexpr int kMostSweeps = 300;
  // How far above round-off a noisy right-hand side may keep the changes.
  static constexpr T kNoise = 4096 * std::numeric_limits<T>::epsilon();

  struct Sweep {
    bool finite = true;
    bool improving = false;
    T change = 0;
    T magnitude = 0;
  };

  void solve_stages(T t, T h, const T* y) {
    for (std::size_t i = 0; i < tableau_.stages(); ++i)
      std::copy_n(y, size(), &stages_[i * size()]);
    std::fill(least_change_.begin(), least_change_.end(), std::numeric_limits<T>::infinity());
    for (int sweeps = 1, stalled = 0;; ++sweeps, ++repeated_sweeps_) {
      for (std::size_t i = 0; i < tableau_.stages(); ++i) {
        const T* stage = &stages_[i * size()];
        system_(t + (h * tableau_.c(i)), stage, &slopes_[i * size()]);
      }
      const Sweep sweep = update_stages(h, y);
      // At the first sweep the system itself is at fault, which the loop reports.
      if (!sweep.finite && sweeps == 1) return;
      if (!sweep.finite) throw ConvergenceError();
      if (sweep.change == 0) return;
      stalled = sweep.improving ? 0 : stalled + 1;
      const bool last = sweeps == kMostSweeps;
      if ((stalled >= 2 || last) && sweep.change <= kNoise * sweep.magnitude) return;
      if (last) throw ConvergenceError();
    }
  }

  Sweep update_stages(T h, const T* y) {
    Sweep sweep;
    const std::size_t size = this->size();
    for (std::size_t i = 0; i < tableau_.stages(); ++i) {
      for (std::size_t k = 0; k < size; ++k) {
        T slope = 0;
        for (std::size_t j = 0; j < tableau_.stages(); ++j) {
          slope += tableau_.a(i, j) * slopes_[(j * size) + k];
        }
        const std::size_t at = (i * size) + k;
        const T next = y[k] + (h * slope);
        const T change = std::abs(next - std::exchange(stages_[at], next));
        if (change > 0 && change < least_change_[at]) {
          least_change_[at] = change;
          sweep.improving = true;
        }
        sweep.finite = sweep.finite && std::isfinite(next);
        sweep.change = std::max(sweep.change, change);
        sweep.magnitude = std::max({sweep.magnitude, std::abs(next), std::abs(y[k])});
      }
    }
    return sweep;
  }

  Tableau<T> tableau_;
  System system_;
  std::vector<T> stages_;
  std::vector<T> slopes_;
  std::vector<T> least_change_;
  Index repeated_sweeps_ = 0;
};

}  // namespace psrk
