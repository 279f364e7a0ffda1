// The most vector arithmetic that a core does: independent multiply-adds on registers.
#include <array>

#include "psrk/detail/pack.hpp"

namespace {
constexpr std::size_t kChains = 12;  // more than the latency times the ports
}

extern "C" std::size_t operations_per_round() { return kChains * psrk::detail::kWidth; }

extern "C" double multiply_adds(long rounds, double factor) {
  using namespace psrk::detail;
  std::array<Pack, kChains> chains{};
  unroll<kChains>([&](std::size_t k) { chains[k] = splat<Pack>(factor * static_cast<double>(k)); });
  const Pack constant = splat<Pack>(factor);
  for (long round = 0; round < rounds; ++round) {
    unroll<kChains>([&](std::size_t k) { chains[k] = madd(chains[k], constant, constant); });
  }
  Pack total{};
  unroll<kChains>([&](std::size_t k) { total += chains[k]; });
  return total[0];
}
