// GL16, the Gauss-Legendre method of eight stages and order 16, with an estimate of its error.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <utility>
#include <vector>

#include "psrk/detail/interpolant.hpp"
#include "psrk/detail/poles.hpp"
#include "psrk/detail/trial.hpp"
#include "psrk/implicit_step.hpp"

namespace psrk {
namespace detail {

constexpr std::size_t gauss_memory_size(std::size_t size) { return ((kEight + 2) * size) + 1; }

}  // namespace detail

/// A step for a `Grid`, where it is symplectic to round-off, or for an `AdaptiveClock`. Each
/// component is judged by its own size, so nothing depends on units.
template <class System, class T = double>
class GaussStep {
 public:
  static constexpr std::size_t dimension = System::dimension;

  explicit GaussStep(System system, const Tolerance<T>& tolerance = {},
                     std::vector<Coupling> couplings = {})
      : gauss_(std::move(system), tolerance, std::move(couplings)),
        memory_(memory_size()),
        spectra_(size() * kEight),
        checks_((size() + 1) * kEight),
        check_slopes_(gauss_.slope_rows() * kEight),
        errors_(size()) {}

  [[nodiscard]] PSRK_INLINE std::size_t size() const { return gauss_.size(); }
  /// Of the system so far, each stage counted.
  [[nodiscard]] Index evaluations() const { return gauss_.system().evaluations(); }

  /// A fixed step. It starts afresh, so that side steps cannot affect the run.
  void operator()(T t, T h, const T* y, const T* carry, T* sum) {
    gauss_.begin(t, h, y, carry, [](std::size_t) { return V::all(0); });
    if (gauss_.iterate(T(1e-5), T(1e-2), 300) == detail::Iteration::diverged)
      throw ConvergenceError();
    add_parts(sum);
  }

  /// The state at a fraction of the last step, as accurate as its end.
  void interpolate(T fraction, T* out) {
    if (!is_fitted_) interpolant_.fit(gauss_);
    is_fitted_ = true;
    interpolant_(gauss_, fraction, out);
  }

  /// Writes stage j of the last step, a state of order 8 that costs nothing. Returns its fraction.
  T stage(std::size_t j, T* out) const {
    for (std::size_t i = 0; i < size(); ++i) out[i] = gauss_.stages(i)[j];
    return gauss_.tables().c[j];
  }

  /// The largest error, relative to its component, that was put down to noise in the system, or to
  /// rounding next to a singularity; 0 unless that is far above the tolerance.
  [[nodiscard]] T noise() const {
    // On a mesh, the sites where the field vanishes hold only the rounding of the others.
    constexpr std::size_t kMesh = 64;
    const T* peaks = &memory_[peak_at(0)];
    const T widest = size() < kMesh ? 0 : *std::max_element(peaks, peaks + size());
    T worst = 0;
    for (std::size_t i = 0; i < size(); ++i) {
      const T peak = memory_[peak_at(i)];
      const T error = memory_[noise_at(i)];
      if (error > 1000 * gauss_.tolerance(i, std::max(peak, widest)))
        worst = std::max(worst, error / (peak + error));
    }
    return worst;
  }

  /// What one step hands to the next, to resume a run. All zeros start one.
  [[nodiscard]] T* memory() { return memory_.data(); }
  [[nodiscard]] std::size_t memory_size() const { return detail::gauss_memory_size(size()); }

  // The rest is for the clock.

  /// The largest magnitude of a component so far.
  [[nodiscard]] T peak(std::size_t i) const { return memory_[peak_at(i)]; }

  /// The shortest time in which a component changes by its own size; infinite if none tells,
  /// and 0 if a slope is not finite.
  T time_scale(T t, const T* y) {
    for (std::size_t i = 0; i <= size(); ++i)
      V::all(i < size() ? y[i] : t).store(&checks_[i * kEight]);
    gauss_.system()(checks_.data(), check_slopes_.data());
    T shortest = std::numeric_limits<T>::infinity();
    for (std::size_t i = 0; i < size(); ++i) {
      if (!std::isfinite(check_slopes_[i * kEight])) return 0;
      const T time = std::abs(y[i] / check_slopes_[i * kEight]);
      if (time > 0) shortest = std::min(shortest, time);
    }
    return shortest;
  }

  detail::Trial<T> attempt(const detail::Request<T>& request, const T* y, const T* carry, T* sum) {
    using detail::Verdict;
    is_fitted_ = false;
    has_grain_ = memory_.back() != 0;
    is_troubled_ = request.has_collapsed || request.is_hunting;
    guess(request, y, carry);
    const detail::Iteration iteration =
        gauss_.iterate(kIterationShare * request.share, T(2e-4), 40);
    if (PSRK_UNLIKELY(iteration != detail::Iteration::converged) &&
        !(request.is_last_resort && iteration == detail::Iteration::diverged)) {
      return {iteration == detail::Iteration::diverged ? Verdict::diverged : Verdict::non_finite};
    }
    add_parts(sum);
    if (PSRK_UNLIKELY(!estimate_errors())) return {Verdict::non_finite};
    detail::Trial<T> trial = judge();
    if (PSRK_UNLIKELY(trial.excess > 1 || gauss_.knows_noise()))
      trial = judge_with_noise(request, trial);
    trial.sweeps = gauss_.sweeps();
    return trial;
  }

  /// The last attempt becomes the last step.
  PSRK_INLINE void accept() {
    for (std::size_t i = 0; i < size(); ++i) {
      V::at(&spectra_[i * kEight]).store(&memory_[i * kEight]);
      memory_[peak_at(i)] = std::max(memory_[peak_at(i)], gauss_.size_of(i));
      if (PSRK_UNLIKELY(gauss_.knows_noise())) note_noise(i);
    }
    memory_.back() = has_grain_ ? 1 : 0;
  }

 private:
  static constexpr std::size_t kEight = detail::kEight;
  using V = detail::Eight<T>;
  /// A coefficient may pass through zero, so this much of the one before is added.
  static constexpr T kNeighbour = T(0.15);
  /// What the iteration leaves changes sign from step to step more than truncation does.
  static constexpr T kIterationShare = 25;

  /// Of one component, over a step.
  struct Errors {
    T top;    ///< the last Legendre coefficients of h f
    T lower;  ///< those three degrees before
    T null;   ///< what h f at the checks has that no smooth slope explains
  };

  [[nodiscard]] std::size_t peak_at(std::size_t i) const { return (kEight * size()) + i; }
  [[nodiscard]] std::size_t noise_at(std::size_t i) const { return peak_at(size() + i); }

  PSRK_INLINE void add_parts(T* sum) const {
    gauss_.each_component([&](std::size_t i) PSRK_LAMBDA {
      sum[i] = gauss_.carry(i) + V::at(gauss_.parts(i)).sum();
    });
  }

  /// What each coefficient of the last step's slope adds to the stages of one `reach` times as
  /// long.
  [[nodiscard]] PSRK_INLINE std::array<V, kEight> onward(T reach) const {
    std::array<V, kEight> gains;  // NOLINT(*-member-init): set below
    gains[0] = V::at(gauss_.tables().c.data()) * reach;
    const V x = madd(gains[0], V::all(2), V::all(1));
    V before = V::all(1);
    V now = x;
    // Too far on, only the mean slope is of use.
    const T trust = reach < 5 ? 1 : 0;
    detail::unroll<kEight - 1>([&](auto i) PSRK_LAMBDA {
      constexpr T kN = decltype(i)::value + 1;
      const V next = madd(x * ((2 * kN + 1) / (kN + 1)), now, before * (-kN / (kN + 1)));
      gains[i + 1] = (next - before) * (trust * (1 / ((4 * kN) + 2)));
      before = std::exchange(now, next);
    });
    return gains;
  }

  /// Carries the last step's polynomial on.
  PSRK_INLINE void guess(const detail::Request<T>& request, const T* y, const T* carry) {
    const bool is_even = std::abs(request.reach - 1) < T(1e-7);
    if (!is_even) onward_ = onward(request.reach);
    const V* const gains = (is_even ? evenly_onward_ : onward_).data();
    const T* const spectra = memory_.data();
    gauss_.begin(request.t, request.h, y, carry, [&](std::size_t i) PSRK_LAMBDA {
      const T* a = spectra + (i * kEight);
      V even = gains[0] * a[0];
      V odd = gains[1] * a[1];
      detail::unroll<3>([&](std::size_t k) PSRK_LAMBDA {
        even = madd(gains[(2 * k) + 2], V::all(a[(2 * k) + 2]), even);
        odd = madd(gains[(2 * k) + 3], V::all(a[(2 * k) + 3]), odd);
      });
      return even + odd;
    });
  }

  /// The stages alone cannot show what is small and fast, nor a jump next to an end of the step,
  /// so the slope is checked at eight more points. Returns whether it is finite there.
  PSRK_INLINE bool estimate_errors() {
    const detail::GaussTables<T>& tables = gauss_.tables();
    gauss_.times(tables.checks.data()).store(&checks_[size() * kEight]);
    gauss_.each_component([&](std::size_t i) PSRK_LAMBDA {
      const V parts = V::at(gauss_.parts(i));
      const V spectrum = tables.spectrum.times(parts);
      gauss_.from_start(i, tables.to_checks.times(parts, gauss_.carry(i)))
          .store(&checks_[i * kEight]);
      spectrum.store(&spectra_[i * kEight]);
    });
    gauss_.system()(checks_.data(), check_slopes_.data());
    const V on_checks = V::at(tables.null_on_checks.data()) * gauss_.h();
    const V on_stages = V::at(tables.null_on_stages.data());
    T poison = 0;
    for (std::size_t i = 0; i < size(); ++i) {
      const T* a = &spectra_[i * kEight];
      const V terms =
          madd(on_checks, V::at(&check_slopes_[i * kEight]), on_stages * V::at(gauss_.parts(i)));
      errors_[i] = {std::abs(a[7]) + (kNeighbour * std::abs(a[6])),
                    std::abs(a[4]) + (kNeighbour * std::abs(a[3])), std::abs(terms.sum())};
      poison += errors_[i].null * 0;
    }
    return poison == 0;
  }

  /// The error of a smooth step is that of degree 16, foreseen from how the coefficients fall.
  [[nodiscard]] PSRK_INLINE detail::Trial<T> judge() const {
    detail::Trial<T> trial;
    for (std::size_t i = 0; i < size(); ++i) {
      const auto [top, lower, null] = errors_[i];
      const T weight = gauss_.weight(i);
      const T fall = top < lower ? top / lower : 1;
      const T signal = (top * weight) - 8;
      const T error = signal * fall * (fall * fall);
      if (fall < T(0.25)) trial.aim = std::max(trial.aim, error);
      trial.excess = std::max({trial.excess, error / 8, null * weight / 8});
      trial.bend = std::max(trial.bend,
                            std::abs(spectra_[(i * kEight) + 2]) * weight * gauss_.tolerance(i, 1));
    }
    if (trial.excess > 1) trial.verdict = detail::Verdict::inaccurate;
    return trial;
  }

  detail::Trial<T> judge_with_noise(const detail::Request<T>& request, detail::Trial<T> trial) {
    if (trial.excess > 1) {
      gauss_.measure_noise(check_slopes_.data());
      trial = judge();
    }
    if (trial.excess > 1 && (!request.is_hunting || has_grain_)) {
      const bool is_coarse = gauss_.measure_grain(request.is_desperate);
      trial = judge();
      trial.is_coarse = is_coarse;
      has_grain_ = false;
      for (std::size_t i = 0; i < size(); ++i) has_grain_ |= gauss_.noise()[i].unexplained > 0;
    }
    for (std::size_t i = 0; i < size(); ++i) look_for_a_pole(i, request, trial);
    return trial;
  }

  /// Next to a pole, rounding the state or the time changes the slope as much as anything does.
  /// Such noise must not excuse a step across it.
  void look_for_a_pole(std::size_t i, const detail::Request<T>& request,
                       detail::Trial<T>& trial) const {
    using detail::Verdict;
    const auto [all, of_the_state, unexplained] = gauss_.noise()[i];
    if (T(1e8) * of_the_state <= all) return;
    const detail::StageSlopes<T> slopes{gauss_.parts(i), gauss_.tables()};
    const detail::Spectrum<T> last{&memory_[i * kEight]};
    const T peak = std::max(memory_[peak_at(i)], gauss_.size_of(i));
    const auto bearable = [&](T scale) {
      return std::max(T(1e-4) * scale, 8 * gauss_.tolerance(i, peak));
    };
    // A weak pole adds little to a large component, and shows only against what one step gains.
    const T blur = std::abs(request.h) * all;
    const T gain = std::abs(spectra_[i * kEight]);
    const bool may_be_weak = blur > bearable(gain) && 8 * errors_[i].top < gain;
    if (request.has_collapsed && slopes.steepen() &&
        (blur > bearable(peak) || (may_be_weak && slopes.diverge(blur / gain)))) {
      trial.verdict = Verdict::singular;
    }
    const bool was_steep =
        last.is_steep() && (last.rise() * request.reach > 8 * blur || last.has_a_pole_ahead());
    // The null rule is odd, and so blind to a pole in the very middle.
    const T error = std::max(errors_[i].null, errors_[i].top / (was_steep ? 50 : 500));
    const T excess = error / bearable(was_steep ? std::min(peak, 30 * last.rise()) : peak);
    const bool is_suspect = was_steep || is_troubled_ || peak > T(1.5) * memory_[peak_at(i)];
    if (excess > 1 && is_suspect && last.is_rising() && trial.verdict == Verdict::accurate) {
      trial.verdict = Verdict::inaccurate;
      trial.excess = excess;
    }
  }

  /// Next to trouble the probes may have come upon it. Only rounding counts there, where a pole
  /// magnifies it until it costs many digits.
  void note_noise(std::size_t i) {
    const auto [all, of_the_state, unexplained] = gauss_.noise()[i];
    const T error = std::abs(gauss_.h()) * (is_troubled_ ? of_the_state : unexplained);
    const detail::Spectrum<T> spectrum{&spectra_[i * kEight]};
    const bool counts =
        !is_troubled_ || (error > T(0x1p19) * std::numeric_limits<T>::epsilon() * peak(i) &&
                          (spectrum.has_a_pole_ahead() || spectrum.has_a_pole_behind()));
    if (counts) memory_[noise_at(i)] = std::max(memory_[noise_at(i)], error);
  }

  detail::Collocation<System, T> gauss_;
  detail::Interpolant<System, T> interpolant_;
  /// The last step's spectra, each component's peak and noise, and whether the system has a grain.
  detail::Buffer<T> memory_;
  detail::Buffer<T> spectra_;
  detail::Buffer<T> checks_;
  detail::Buffer<T> check_slopes_;
  std::vector<Errors> errors_;
  std::array<V, kEight> evenly_onward_ = onward(1);
  std::array<V, kEight> onward_{};
  bool is_fitted_ = false;
  bool has_grain_ = false;
  bool is_troubled_ = false;
};

}  // namespace psrk
