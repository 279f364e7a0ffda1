// An orbit of Hénon and Heiles' potential, with the drift of its energy.
#include <cstdio>
#include <psrk/psrk.hpp>

int main() {
  const auto system = psrk::make_system<4>([](double, const double* y, double* dydt) {
    dydt[0] = y[2];
    dydt[1] = y[3];
    dydt[2] = -y[0] * (1 + 2 * y[1]);
    dydt[3] = -y[1] * (1 - y[1]) - y[0] * y[0];
  });
  const auto energy = [](double, const double* y, double* out) {
    const double squares = y[0] * y[0] + y[1] * y[1] + y[2] * y[2] + y[3] * y[3];
    *out = squares / 2 + y[1] * (y[0] * y[0] - y[1] * y[1] / 3);
  };
  const auto run = [&](const char* name, auto&& step, auto&& clock) {
    psrk::State<> state{0, 0.1, 0.35, 0};
    psrk::InvariantRecorder invariants(clock, /*window=*/1e4, /*count=*/1, energy);
    if (psrk::integrate(step, clock, state, invariants) != psrk::Outcome::finished) return false;
    std::printf("%s steps, drift per unit time: %.3g\n", name, invariants.drift());
    return true;
  };

  const bool ok =
      run("adaptive", psrk::GaussStep(system), psrk::AdaptiveClock<>(0, 1e5)) &&
      run("fixed", psrk::make_step<psrk::methods::PS48>(system), psrk::Grid<>(0, 1e5, 0.125));
  return ok ? 0 : 1;
}
