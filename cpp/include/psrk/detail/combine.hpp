// Linear combinations whose number of terms is known only at run time.
#pragma once

#include <array>

#include "psrk/detail/pack.hpp"

namespace psrk::detail {

/// Σ weights[k] * slopes[columns[k]].
template <class T>
struct Terms {
  std::size_t count;
  const T* weights;
  const std::size_t* columns;
  const T* const* slopes;
};

template <std::size_t Count, class T>
PSRK_INLINE void combine_fixed(T* out, const T* base, const Terms<T>& terms, std::size_t first,
                               std::size_t begin, std::size_t end) {
  std::array<T, Count> weights{};
  std::array<const T*, Count> slopes{};
  unroll<Count>([&](std::size_t k) PSRK_LAMBDA {
    weights[k] = terms.weights[first + k];
    slopes[k] = terms.slopes[terms.columns[first + k]] + begin;
  });
  for_each_pack<T>(end - begin, [&](auto zero, std::size_t i) PSRK_LAMBDA {
    using V = decltype(zero);
    V total = load<V>(base + begin + i);
    unroll<Count>([&](std::size_t k) PSRK_LAMBDA {
      total = madd(splat<V>(weights[k]), load<V>(slopes[k] + i), total);
    });
    store(out + begin + i, total);
  });
}

/// out = base + terms, with one pass over memory.
struct Combine {
  template <class T>
  PSRK_INLINE void operator()(T* out, const T* base, const Terms<T>& terms,
                              std::size_t size) const {
    constexpr std::size_t kAtOnce = 8;
    constexpr std::size_t kBlock = 1024;  // longer rows revisit `out` while it is in the cache
    for (std::size_t begin = 0; begin < size; begin += kBlock) {
      const std::size_t end = size - begin < kBlock ? size : begin + kBlock;
      const T* from = base;
      std::size_t first = 0;
      for (; terms.count - first > kAtOnce; first += kAtOnce, from = out) {
        combine_fixed<kAtOnce>(out, from, terms, first, begin, end);
      }
      unroll<kAtOnce + 1>([&](auto count) PSRK_LAMBDA {
        if (terms.count - first == count) combine_fixed<count>(out, from, terms, first, begin, end);
      });
    }
  }
};

}  // namespace psrk::detail
