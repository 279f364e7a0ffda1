// The inlined functions against the C library's long-double ones.
#include "psrk/detail/elementary.hpp"

#include <array>
#include <limits>
#include <random>

#include "check.hpp"

namespace {

using psrk::detail::kWidth;
using psrk::detail::Pack;

constexpr double kInfinity = std::numeric_limits<double>::infinity();

double packed_exp(double x) {
  std::array<double, kWidth> lanes{};
  lanes.fill(-3 * x);
  lanes.back() = x;
  psrk::detail::store(lanes.data(), psrk::detail::exp(psrk::detail::load<Pack>(lanes.data())));
  return lanes.back();
}

void exp_is_within_two_ulp_and_the_same_in_packs() {
  std::mt19937_64 random(1);
  for (const double reach : {1e-8, 1.0, 40.0, 745.0}) {
    std::uniform_real_distribution<double> uniform(-reach, std::min(reach, 709.78));
    for (int k = 0; k < 20000; ++k) {
      const double x = uniform(random);
      const double found = psrk::detail::exp(x);
      CHECK_NEAR(found, std::exp(static_cast<long double>(x)),
                 2 * (std::nextafter(found, kInfinity) - found));
      CHECK(packed_exp(x) == found);
    }
  }
}

void exp_at_the_ends_of_its_range() {
  for (const auto exp : {packed_exp, +[](double x) { return psrk::detail::exp(x); }}) {
    CHECK(exp(0) == 1);
    CHECK(exp(709.79) == kInfinity && exp(1e300) == kInfinity && exp(kInfinity) == kInfinity);
    CHECK(exp(-745.2) == 0 && exp(-1e300) == 0 && exp(-kInfinity) == 0);
    CHECK(std::isnan(exp(std::nan(""))));
  }
}

void sincos_is_accurate_at_every_size() {
  std::mt19937_64 random(2);
  for (const double reach : {1e-8, 1.0, 10.0, 1e6, 1e12, 1e300}) {
    std::uniform_real_distribution<double> uniform(-reach, reach);
    for (int k = 0; k < 10000; ++k) {
      const double x = uniform(random);
      const auto [sin, cos] = psrk::detail::sincos(x);
      CHECK_NEAR(sin, std::sin(static_cast<long double>(x)), 0x1p-52 * std::min(1.0, reach));
      CHECK_NEAR(cos, std::cos(static_cast<long double>(x)), 0x1p-52);
    }
  }
  CHECK(std::isnan(psrk::detail::sincos(kInfinity).sin));
  CHECK(std::isnan(psrk::detail::sincos(std::nan("")).cos));
}

}  // namespace

int main() {
  return check::run({exp_is_within_two_ulp_and_the_same_in_packs, exp_at_the_ends_of_its_range,
                     sincos_is_accurate_at_every_size});
}
