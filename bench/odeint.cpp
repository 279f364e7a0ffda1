// The problems of problems.py under Boost.odeint's generic stepper, with PS48's tableau.
#include <algorithm>
#include <array>
#include <boost/array.hpp>
#include <boost/fusion/container/generation/make_vector.hpp>
#include <boost/numeric/odeint/stepper/explicit_generic_rk.hpp>
#include <boost/version.hpp>
#include <cmath>

#include "psrk/methods.hpp"

namespace {

namespace odeint = boost::numeric::odeint;
using PS48 = psrk::methods::PS48;

template <std::size_t Count>
boost::array<double, Count> head(const long double* values) {
  boost::array<double, Count> result{};
  std::copy_n(values, Count, result.begin());
  return result;
}

// Flattened, so that the compiler sees the coefficients and the system in one loop.
template <std::size_t Size, class System>
[[gnu::flatten]] void run(System system, double* state, double h, long steps) {
  using State = std::array<double, Size>;
  const auto& a = PS48::a;
  odeint::explicit_generic_rk<8, 4, State, double, State, double, odeint::array_algebra> stepper(
      boost::fusion::make_vector(head<1>(a[1]), head<2>(a[2]), head<3>(a[3]), head<4>(a[4]),
                                 head<5>(a[5]), head<6>(a[6]), head<7>(a[7])),
      head<8>(PS48::b), head<8>(PS48::c));
  State y;
  std::copy_n(state, Size, y.begin());
  for (long n = 0; n < steps; ++n) stepper.do_step(system, y, static_cast<double>(n) * h, h);
  std::copy(y.begin(), y.end(), state);
}

}  // namespace

extern "C" {

int boost_version() { return BOOST_VERSION; }

void rigid_body(double* state, double h, long steps) {
  const auto system = [](const auto& w, auto& dwdt, double) {
    dwdt = {-w[1] * w[2], w[0] * w[2], w[0] * w[1] * (-1.0 / 3)};
  };
  run<3>(system, state, h, steps);
}

void pendulum(double* state, double h, long steps) {
  const auto system = [](const auto& y, auto& dydt, double) {
    const auto [x, p] = y;
    dydt = {p + std::cos(x) * (1.0 / 6), (p * (1.0 / 6) - 1) * std::sin(x)};
  };
  run<2>(system, state, h, steps);
}

void toda(double* state, double h, long steps) {
  constexpr std::size_t kSites = 32;
  const auto system = [](const auto& y, auto& dydt, double) {
    std::array<double, kSites + 1> bonds;
    bonds[0] = bonds[kSites] = std::exp(y[kSites - 1] - y[0]);
    for (std::size_t i = 1; i < kSites; ++i) bonds[i] = std::exp(y[i - 1] - y[i]);
    for (std::size_t i = 0; i < kSites; ++i) {
      dydt[i] = y[kSites + i];
      dydt[kSites + i] = bonds[i] - bonds[i + 1];
    }
  };
  run<2 * kSites>(system, state, h, steps);
}

void kerr(double* state, double h, long steps) {
  const auto system = [](const auto& y, auto& dydt, double) {
    constexpr double kSpin = 0.9, kEnergy = 0.956, kMomentum = 2.8;
    const auto [r, theta, p_r, p_theta] = y;
    const double s = std::sin(theta), c = std::cos(theta);
    const double over_sin = 1 / s, over_sigma = 1 / (r * r + kSpin * kSpin * c * c);
    const double delta = r * (r - 2) + kSpin * kSpin;
    const double radial = kEnergy * r * r + (kEnergy * kSpin - kMomentum) * kSpin;
    const double ratio = radial / delta;
    const double polar = kMomentum * over_sin - kSpin * kEnergy * s;
    const double twice_h =
        (delta * p_r * p_r + p_theta * p_theta - radial * ratio + polar * polar) * over_sigma;
    const double bend =
        polar * (kMomentum * over_sin * over_sin + kSpin * kEnergy) - twice_h * kSpin * kSpin * s;
    const double pull = r * (twice_h + 2 * kEnergy * ratio) - (r - 1) * (p_r * p_r + ratio * ratio);
    dydt = {delta * p_r * over_sigma, p_theta * over_sigma, pull * over_sigma,
            c * bend * over_sigma};
  };
  run<4>(system, state, h, steps);
}
}
