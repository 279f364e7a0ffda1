// An explicit step of a compile-time method: unrolled, with zeros dropped.
#pragma once

#include <utility>
#include <vector>

#include "psrk/detail/unrolled.hpp"

namespace psrk {

template <class Method, class System, class T = double>
class ExplicitStep {
 public:
  static constexpr std::size_t dimension = System::dimension;

  explicit ExplicitStep(System system = {})
      : system_(std::move(system)),
        scaled_(coefficients(system_)),
        work_(Arithmetic::workspace(system_.size())) {}

  [[nodiscard]] std::size_t size() const { return system_.size(); }

  PSRK_INLINE void operator()(T t, T h, const T* y, const T* carry, T* sum) {
    Arithmetic::step(system_, t, scaled_(h), y, carry, sum, work_.data());
  }

 private:
  using Arithmetic = detail::Unrolled<Method, System, T>;

  static std::vector<T> coefficients(const System& system) {
    std::vector<T> values(Arithmetic::kCoefficients);
    Arithmetic::coefficients(system, values.data());
    return values;
  }

  System system_;
  detail::ScaledCoefficients<T> scaled_;
  detail::Buffer<T> work_;
};

/// `make_step<methods::PS48>(system)`, or `make_step<methods::PS48, long double>(system)`.
template <class Method, class T = double, class System>
ExplicitStep<Method, System, T> make_step(System system) {
  return ExplicitStep<Method, System, T>(std::move(system));
}

}  // namespace psrk
