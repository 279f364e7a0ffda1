// Solves for the eight stages of GL16 by sweeps, each one call of the system on all of them
// (Antoñana, Makazaga and Murua's idea): L_j = h b_j f(Y_j) and Y_i = y + (carry + Σ μ_ij L_j).
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <stdexcept>
#include <utility>
#include <vector>

#include "psrk/detail/gauss_tables.hpp"
#include "psrk/detail/noise.hpp"
#include "psrk/detail/times.hpp"

inline double knob[32] = {0.3, 1, 0.1, 4, 0.125, 0.125, 1, 1, 16, 3, 1.5};

namespace psrk {

/// A step's error in a component is held below `absolute` + `relative` times its size, or at
/// round-off if that is more. Each has no entry, one, or one for each component.
template <class T = double>
struct Tolerance {
  std::vector<T> relative;
  std::vector<T> absolute;
};

namespace detail {

enum class Iteration : std::uint8_t { converged, diverged, non_finite };

template <class System, class T>
class Collocation {
 public:
  using V = Eight<T>;

  Collocation(System system, const Tolerance<T>& tolerance, std::vector<Coupling> couplings)
      : system_(std::move(system)),
        couplings_(std::move(couplings)),
        relative_(spread(tolerance.relative)),
        absolute_(spread(tolerance.absolute)),
        sizes_(size()),
        weights_(size()),
        stages_((size() + 1) * kEight),
        slopes_(slope_rows() * kEight, T{1}),
        parts_(size() * kEight),
        changes_(couplings_.empty() ? 0 : size() * kEight),
        noise_(size(), slope_rows()) {
    for (T& relative : relative_) relative = std::max(relative, kEpsilon);
    for (T& absolute : absolute_) absolute = std::max(absolute, std::numeric_limits<T>::min());
    order_components();
  }

  [[nodiscard]] PSRK_INLINE std::size_t size() const { return system_.size(); }
  [[nodiscard]] std::size_t slope_rows() const { return size() + couplings_.size(); }
  [[nodiscard]] const GaussTables<T>& tables() const { return *tables_; }
  [[nodiscard]] StageSystem<System, T>& system() { return system_; }
  [[nodiscard]] const StageSystem<System, T>& system() const { return system_; }
  [[nodiscard]] const Noise<System, T>& noise() const { return noise_; }

  [[nodiscard]] T t() const { return t_; }
  [[nodiscard]] T h() const { return h_; }
  [[nodiscard]] int sweeps() const { return sweeps_; }
  [[nodiscard]] bool knows_noise() const { return knows_noise_; }
  /// Y and L of one component.
  [[nodiscard]] const T* stages(std::size_t i) const { return &stages_[i * kEight]; }
  [[nodiscard]] const T* parts(std::size_t i) const { return &parts_[i * kEight]; }
  /// The largest magnitude of a component within the step.
  [[nodiscard]] T size_of(std::size_t i) const { return sizes_[i]; }
  /// What counts as no error in a component of that size: one rounding, or the tolerance.
  [[nodiscard]] T tolerance(std::size_t i, T size) const {
    return (relative_[i] * size) + absolute_[i];
  }
  /// The inverse of that in this step, with the noise added once it is known.
  [[nodiscard]] T weight(std::size_t i) const { return weights_[i]; }

  /// y + (carry + matrix x) for component i.
  [[nodiscard]] PSRK_INLINE V states(const Matrix<T>& matrix, const T* x, std::size_t i) const {
    return from_start(i, matrix.times(x, carry_[i]));
  }
  [[nodiscard]] PSRK_INLINE V from_start(std::size_t i, const V& gains) const {
    return V::all(y_[i]) + gains;
  }
  [[nodiscard]] PSRK_INLINE T start(std::size_t i, T gain) const {
    return y_[i] + (carry_[i] + gain);
  }
  [[nodiscard]] PSRK_INLINE T carry(std::size_t i) const { return carry_[i]; }

  /// The times at these fractions of the step, all within `margin` of its ends.
  [[nodiscard]] PSRK_INLINE V times(const T* fractions) const {
    const V t = madd(V::at(fractions), V::all(h_), V::all(t_));
    return V::of([&](std::size_t k) PSRK_LAMBDA {
      return clamp(t.parts[k], splat<typename V::Part>(earliest_),
                   splat<typename V::Part>(latest_));
    });
  }

  /// Starts on a step. `guess(i)` is Y - y for component i. The arrays must outlive its use.
  template <class Guess>
  PSRK_INLINE void begin(T t, T h, const T* y, const T* carry, Guess guess) {
    t_ = t;
    h_ = h;
    y_ = y;
    carry_ = carry;
    knows_noise_ = false;
    const T end = t + h;
    const T first = t + margin(t, h);
    const T last = end - margin(end, h);
    earliest_ = std::min(first, last);
    latest_ = std::max(first, last);
    times(tables_->c.data()).store(&stages_[size() * kEight]);
    for (std::size_t i = 0; i < size(); ++i) (V::all(y[i]) + guess(i)).store(&stages_[i * kEight]);
  }

  /// Sweeps until the error that is left is `share` of the tolerance. That is foreseen from the
  /// rate of convergence, since it may lie below a rounding and still bias a long run.
  Iteration iterate(T share, int most_sweeps) {
    constexpr T kRounding = 4;  // changes this small say nothing of the rate
    constexpr T kWhole = T(0.5) / kEpsilon;
    T left = std::numeric_limits<T>::infinity();
    T least = left;
    T last = left;
    T rate = T(0.1);
    int idle = 0;
    weigh();
    for (sweeps_ = 1; sweeps_ <= most_sweeps; ++sweeps_) {
      const T change = sweep();
      if (PSRK_UNLIKELY(std::isnan(change))) {
        return sweeps_ == 1 ? Iteration::non_finite : Iteration::diverged;
      }
      if (change > kRounding) {
        if (sweeps_ > 1) rate = change / last;
        left = change * (sweeps_ > 1 ? rate : 1);
      } else {
        rate = std::min({rate, T(0.5), kRounding / last * T(knob[7])});
        rate = std::max(rate, T(1e-4));
        left = std::min(left, kRounding) * rate;
      }
      if (left <= share * T(knob[1]) || change == 0) return Iteration::converged;
      last = change;
      if (PSRK_UNLIKELY(change > kWhole)) {  // a component is still finding its size
        weigh();
        least = std::numeric_limits<T>::infinity();
        idle = 0;
      } else if (change < least) {
        least = change;
        idle = 0;
      } else if (++idle >= 2) {
        if (change <= 4 * kRounding) return Iteration::converged;
        if (idle >= 6) break;
        if (!knows_noise_) measure_noise();
      }
    }
    return Iteration::diverged;
  }

  void measure_noise() {
    noise_.probe(system_, stages_.data());
    knows_noise_ = true;
    weigh();
  }

  /// After `measure_noise`. Returns whether coarse noise was found.
  bool measure_grain(bool is_coarse_allowed) {
    const bool is_coarse = noise_.probe_lines(system_, stages_.data(), is_coarse_allowed);
    weigh();
    return is_coarse;
  }

 private:
  static constexpr T kEpsilon = std::numeric_limits<T>::epsilon();

  /// A component whose slope is corrected by the couplings from `first` up to `last`.
  struct Late {
    std::size_t component;
    std::size_t first;
    std::size_t last;
  };

  [[nodiscard]] std::vector<T> spread(const std::vector<T>& values) const {
    const auto is_valid = [](T value) { return value >= 0 && std::isfinite(value); };
    if ((values.size() > 1 && values.size() != size()) ||
        !std::all_of(values.begin(), values.end(), is_valid)) {
      throw std::invalid_argument("a tolerance is one number from 0 up, or one for each component");
    }
    return values.size() > 1 ? values : std::vector<T>(size(), values.empty() ? 0 : values[0]);
  }

  void order_components() {
    std::vector<char> is_late(size());
    for (std::size_t k = 0; k < couplings_.size(); ++k) {
      const auto [target, source] = couplings_[k];
      if (std::max(target, source) >= size()) {
        throw std::invalid_argument("a coupling names a component that the system does not have");
      }
      if (k > 0 && couplings_[k - 1].target == target) {
        ++late_.back().last;
      } else if (std::exchange(is_late[target], 1) == 0) {
        late_.push_back({target, k, k + 1});
      }
    }
    for (const Coupling& coupling : couplings_) {
      if (is_late[coupling.source] != 0) {
        throw std::invalid_argument("no component may be both a coupling's target and a source");
      }
    }
    for (std::size_t i = 0; i < size(); ++i) {
      if (is_late[i] == 0) early_.push_back(i);
    }
  }

  PSRK_INLINE void weigh() {
    for (std::size_t i = 0; i < size(); ++i) {
      sizes_[i] = magnitude(V::at(stages(i))).largest();
      const T noise = knows_noise_ ? std::abs(h_) * noise_[i].all : 0;
      weights_[i] = 1 / (tolerance(i, sizes_[i]) + noise);
    }
  }

  /// Returns the largest change of a stage, in units of its tolerance; NaN if one is not finite.
  PSRK_INLINE T sweep() {
    T* const stages = stages_.data();
    T* const slopes = slopes_.data();
    T* const parts = parts_.data();
    T* const changes = changes_.data();
    const T* const weights = weights_.data();
    const T* const y = y_;
    const T* const carry = carry_;
    const Matrix<T>& mu = tables_->mu;
    system_(stages, slopes);
    const V hb = V::at(tables_->b.data()) * h_;
    V largest = V::all(0);
    V poison = largest;
    const auto update = [&](std::size_t i, const V& slope) PSRK_LAMBDA {
      (hb * slope).store(parts + (i * kEight));
      const V next = V::all(y[i]) + mu.times(parts + (i * kEight), carry[i]);
      const V change = next - V::at(stages + (i * kEight));
      next.store(stages + (i * kEight));
      largest = larger(largest, magnitude(change) * weights[i]);
      poison = madd(change, V::all(0), poison);
      return change;
    };
    for (const std::size_t i : early_) {
      const V change = update(i, V::at(slopes + (i * kEight)));
      if (changes != nullptr) change.store(changes + (i * kEight));
    }
    const T* const factors = slopes + (size() * kEight);
    for (const auto [i, first, last] : late_) {
      V slope = V::at(slopes + (i * kEight));
      for (std::size_t k = first; k < last; ++k) {
        const V change = V::at(changes + (couplings_[k].source * kEight));
        slope = madd(V::at(factors + (k * kEight)), change, slope);
      }
      update(i, slope);
    }
    return has_nan(poison) ? std::numeric_limits<T>::quiet_NaN() : largest.largest();
  }

  const GaussTables<T>* tables_ = &GaussTables<T>::get();
  StageSystem<System, T> system_;
  std::vector<Coupling> couplings_;
  std::vector<std::size_t> early_;
  std::vector<Late> late_;
  std::vector<T> relative_;
  std::vector<T> absolute_;
  Buffer<T> sizes_;
  Buffer<T> weights_;
  Buffer<T> stages_;
  Buffer<T> slopes_;
  Buffer<T> parts_;
  Buffer<T> changes_;
  Noise<System, T> noise_;
  const T* y_ = nullptr;
  const T* carry_ = nullptr;
  T t_ = 0;
  T h_ = 0;
  T earliest_ = 0;
  T latest_ = 0;
  int sweeps_ = 0;
  bool knows_noise_ = false;
};

}  // namespace detail
}  // namespace psrk
