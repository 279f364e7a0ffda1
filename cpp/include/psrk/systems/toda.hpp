// The periodic lattice of Toda (1967): H = Σ p_n²/2 + U(x_n - x_{n-1}), U(r) = exp(-r) + r - 1.
// The state is (x_1 .. x_N, p_1 .. p_N).
#pragma once

#include "psrk/detail/eight.hpp"
#include "psrk/detail/elementary.hpp"

namespace psrk::systems {

template <class T = double>
class Toda {
 public:
  static constexpr std::size_t dimension = kDynamic;

  PSRK_INLINE explicit Toda(std::size_t sites = 32) : sites_(sites) {}

  [[nodiscard]] PSRK_INLINE std::size_t size() const { return 2 * sites_; }

  // Walks down the lattice, so that each bond's force is computed once and the shift to the
  // neighbour happens in registers: an unaligned load of values just stored would stall.
  PSRK_INLINE void operator()(T /*t*/, const T* y, T* dydt) const {
    const std::size_t sites = sites_;
    T* force = dydt + sites;
    detail::for_each_pack<T>(sites, [&](auto zero, std::size_t i) PSRK_LAMBDA {
      detail::store(dydt + i, detail::load<decltype(zero)>(y + sites + i));
    });
    if constexpr (std::is_same_v<T, double>) {
      using detail::kWidth;
      using detail::Pack;
      if (const std::size_t packed = sites / kWidth * kWidth; packed > 0) {
        const auto bonds = [&](Pack left, std::size_t i) PSRK_LAMBDA {
          const auto x = detail::load<Pack>(y + i);
          return detail::exp(detail::window<kWidth - 1>(left, x) - x);
        };
        const Pack first = bonds(detail::splat<Pack>(y[sites - 1]), 0);
        Pack right = packed == sites ? first : detail::splat<Pack>(forces_from(packed, y, force));
        for (std::size_t i = packed - kWidth; i > 0; i -= kWidth) {
          const Pack here = bonds(detail::load<Pack>(y + i - kWidth), i);
          detail::store(force + i, here - detail::window<1>(here, right));
          right = here;
        }
        detail::store(force, first - detail::window<1>(first, right));
        return;
      }
    }
    forces_from(0, y, force);
  }

  /// The terms r of the potential cancel around the ring, and are left out.
  [[nodiscard]] PSRK_INLINE T energy(const T* y) const {
    const T* p = y + sites_;
    T total = (p[0] * p[0] / 2) + (bond(y, 0) - 1);
    const auto terms = [&](auto zero, std::size_t i) PSRK_LAMBDA {
      using V = decltype(zero);
      const V momenta = detail::load<V>(p + i);
      const V bonds = detail::exp(detail::load<V>(y + i - 1) - detail::load<V>(y + i));
      return (momenta * momenta / 2) + (bonds - 1);
    };
    // In eights, so that the order of the sum does not depend on the processor.
    using Eight = detail::Eight<T>;
    std::size_t i = 1;
    for (; i + detail::kEight <= sites_; i += detail::kEight) {
      total += Eight::of([&](std::size_t k) PSRK_LAMBDA {
                 return terms(typename Eight::Part{}, i + (k * Eight::kPartSize));
               }).sum();
    }
    for (; i < sites_; ++i) total += terms(T{}, i);
    return total;
  }

  [[nodiscard]] PSRK_INLINE T momentum(const T* y) const {
    T total = 0;
    for (std::size_t i = 0; i < sites_; ++i) total += y[sites_ + i];
    return total;
  }

 private:
  /// The force in the bond to the left of site i.
  PSRK_INLINE T bond(const T* x, std::size_t i) const {
    return detail::exp(x[(i == 0 ? sites_ : i) - 1] - x[i]);
  }

  /// Fills the forces on sites `first` and up, one at a time, and returns the bond of `first`.
  PSRK_INLINE T forces_from(std::size_t first, const T* x, T* force) const {
    T right = bond(x, 0);
    for (std::size_t i = sites_; i-- > first;) {
      const T here = bond(x, i);
      force[i] = here - right;
      right = here;
    }
    return right;
  }

  std::size_t sites_;
};

}  // namespace psrk::systems
