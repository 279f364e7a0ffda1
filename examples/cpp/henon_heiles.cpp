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

  auto step = psrk::make_step<psrk::methods::PS48>(system);
  const psrk::Grid<> grid(0, 1e5, 0.125);
  psrk::State<> state{0, 0.1, 0.35, 0};
  psrk::InvariantRecorder invariants(grid, /*window=*/1e4, /*count=*/1, energy);

  if (psrk::integrate<psrk::Compensated>(step, grid, state, invariants) !=
      psrk::Outcome::finished) {
    std::printf("blew up after t = %g\n", grid.time(state.n()));
    return 1;
  }
  std::printf("drift per unit time: %.3g\n", invariants.drift());
}
