// One number for each of eight stages, in as few vectors as the processor allows. The bits do not
// depend on the width of those.
#pragma once

#include <array>

#include "psrk/detail/pack.hpp"

namespace psrk::detail {

inline constexpr std::size_t kEight = 8;

template <class T>
struct Eight {
  using Part = std::conditional_t<std::is_same_v<T, double>, Pack, T>;
  static constexpr std::size_t kPartSize = sizeof(Part) / sizeof(T);
  static constexpr std::size_t kParts = kEight / kPartSize;

  Part parts[kParts];

  /// The result of `body(k)` for each part k.
  template <class Body>
  PSRK_INLINE static Eight of(Body body) {
    Eight result;  // NOLINT(*-member-init): set below
    unroll<kParts>([&](std::size_t k) PSRK_LAMBDA { result.parts[k] = body(k); });
    return result;
  }

  PSRK_INLINE static Eight all(T value) {
    return of([&](std::size_t) PSRK_LAMBDA { return splat<Part>(value); });
  }

  PSRK_INLINE static Eight at(const T* from) {
    return of([&](std::size_t k) PSRK_LAMBDA { return load<Part>(from + (k * kPartSize)); });
  }

  PSRK_INLINE void store(T* to) const {
    unroll<kParts>([&](std::size_t k)
                       PSRK_LAMBDA { detail::store(to + (k * kPartSize), parts[k]); });
  }

  /// The largest, if none is NaN.
  [[nodiscard]] PSRK_INLINE T largest() const {
    return fold([](auto a, auto b) PSRK_LAMBDA { return larger(a, b); });
  }

  [[nodiscard]] PSRK_INLINE T sum() const {
    return fold([](auto a, auto b) PSRK_LAMBDA { return a + b; });
  }

 private:
  // The upper half onto the lower, three times.
  template <class Combine>
  [[nodiscard]] PSRK_INLINE T fold(Combine combine) const {
    Eight x = *this;
    unroll<3>([&](auto level) PSRK_LAMBDA {
      constexpr std::size_t kHalf = (kEight / 2) >> decltype(level)::value;
      if constexpr (kHalf >= kPartSize) {
        unroll<kHalf / kPartSize>([&](std::size_t k) PSRK_LAMBDA {
          x.parts[k] = combine(x.parts[k], x.parts[k + (kHalf / kPartSize)]);
        });
      } else {
        x.parts[0] = combine(x.parts[0], window<kHalf>(x.parts[0], x.parts[0]));
      }
    });
    return load<T>(&x.parts[0]);
  }
};

template <class T>
PSRK_INLINE Eight<T> operator+(const Eight<T>& a, const Eight<T>& b) {
  return Eight<T>::of([&](std::size_t k) PSRK_LAMBDA { return a.parts[k] + b.parts[k]; });
}

template <class T>
PSRK_INLINE Eight<T> operator-(const Eight<T>& a, const Eight<T>& b) {
  return Eight<T>::of([&](std::size_t k) PSRK_LAMBDA { return a.parts[k] - b.parts[k]; });
}

template <class T>
PSRK_INLINE Eight<T> operator*(const Eight<T>& a, const Eight<T>& b) {
  return Eight<T>::of([&](std::size_t k) PSRK_LAMBDA { return a.parts[k] * b.parts[k]; });
}

template <class T>
PSRK_INLINE Eight<T> operator*(const Eight<T>& a, T factor) {
  return a * Eight<T>::all(factor);
}

template <class T>
PSRK_INLINE Eight<T> madd(const Eight<T>& a, const Eight<T>& b, const Eight<T>& c) {
  return Eight<T>::of([&](std::size_t k)
                          PSRK_LAMBDA { return madd(a.parts[k], b.parts[k], c.parts[k]); });
}

template <class T>
PSRK_INLINE Eight<T> larger(const Eight<T>& a, const Eight<T>& b) {
  return Eight<T>::of([&](std::size_t k) PSRK_LAMBDA { return larger(a.parts[k], b.parts[k]); });
}

template <class T>
PSRK_INLINE Eight<T> magnitude(const Eight<T>& a) {
  return Eight<T>::of([&](std::size_t k) PSRK_LAMBDA { return magnitude(a.parts[k]); });
}

template <class T>
PSRK_INLINE bool has_nan(const Eight<T>& a) {
  bool found = false;
  unroll<Eight<T>::kParts>([&](std::size_t k) PSRK_LAMBDA {
    if constexpr (Eight<T>::kPartSize > 1) {
      found = found || any_nan(a.parts[k]);
    } else {
      found = found || std::isnan(a.parts[k]);
    }
  });
  return found;
}

/// Eight columns of eight.
template <class T>
struct Matrix {
  alignas(64) T columns[kEight][kEight];

  /// first + Σ x[j] columns[j], in two chains so as to be ready sooner.
  [[nodiscard]] PSRK_INLINE Eight<T> times(const T* x, T first = 0) const {
    using V = Eight<T>;
    V even = madd(V::at(columns[0]), V::all(x[0]), V::all(first));
    V odd = V::at(columns[1]) * x[1];
    unroll<3>([&](std::size_t k) PSRK_LAMBDA {
      even = madd(V::at(columns[(2 * k) + 2]), V::all(x[(2 * k) + 2]), even);
      odd = madd(V::at(columns[(2 * k) + 3]), V::all(x[(2 * k) + 3]), odd);
    });
    return even + odd;
  }
};

}  // namespace psrk::detail
