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
  /// With no more terms than this, `out` may be any of the rows that are read.
  static constexpr std::size_t kAtOnce = 8;
  /// What a block reads and writes stays in the nearest caches until it is done.
  static constexpr std::size_t kBlock = 2048;

  template <class Body>
  PSRK_INLINE static void in_blocks(std::size_t size, const Body& body) {
    for (std::size_t begin = 0; begin < size; begin += kBlock) {
      body(begin, size - begin < kBlock ? size : begin + kBlock);
    }
  }

  template <class T>
  PSRK_INLINE void operator()(T* out, const T* base, const Terms<T>& terms, std::size_t begin,
                              std::size_t end) const {
    std::size_t first = 0;
    for (; terms.count - first > kAtOnce; first += kAtOnce, base = out) {
      combine_fixed<kAtOnce>(out, base, terms, first, begin, end);
    }
    unroll<kAtOnce + 1>([&](auto count) PSRK_LAMBDA {
      if (terms.count - first == count) combine_fixed<count>(out, base, terms, first, begin, end);
    });
  }
};

}  // namespace psrk::detail
