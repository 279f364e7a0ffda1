// Euler's equations for a free rigid body. The state is the angular velocity.
#pragma once

#include <array>

#include "psrk/detail/config.hpp"

namespace psrk::systems {

template <class T = double>
class RigidBody {
 public:
  static constexpr std::size_t dimension = 3;

  PSRK_INLINE RigidBody() : RigidBody(1, 2, 3) {}
  /// From the principal moments of inertia.
  PSRK_INLINE RigidBody(T i1, T i2, T i3) : inertia_{i1, i2, i3} {}

  [[nodiscard]] PSRK_INLINE static constexpr std::size_t size() { return dimension; }

  [[nodiscard]] PSRK_INLINE T factor(std::size_t i) const {
    return (inertia_[(i + 1) % 3] - inertia_[(i + 2) % 3]) / inertia_[i];
  }

  PSRK_INLINE static void unscaled(T /*t*/, const T* w, T* out) {
    out[0] = w[1] * w[2];
    out[1] = w[2] * w[0];
    out[2] = w[0] * w[1];
  }

  PSRK_INLINE void operator()(T t, const T* w, T* dwdt) const {
    unscaled(t, w, dwdt);
    for (std::size_t i = 0; i < dimension; ++i) dwdt[i] *= factor(i);
  }

  /// Twice the kinetic energy.
  [[nodiscard]] PSRK_INLINE T twice_energy(const T* w) const {
    return quadratic(inertia_.data(), w);
  }

  [[nodiscard]] PSRK_INLINE T momentum_squared(const T* w) const {
    const std::array<T, 3> squares{inertia_[0] * inertia_[0], inertia_[1] * inertia_[1],
                                   inertia_[2] * inertia_[2]};
    return quadratic(squares.data(), w);
  }

  /// Σ weights[i] w[i]², the form of every invariant of this system.
  [[nodiscard]] PSRK_INLINE static T quadratic(const T* weights, const T* w) {
    return (weights[0] * w[0] * w[0]) + (weights[1] * w[1] * w[1]) + (weights[2] * w[2] * w[2]);
  }

 private:
  std::array<T, 3> inertia_;
};

}  // namespace psrk::systems
