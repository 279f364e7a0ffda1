#include <vector>

#include "check.hpp"
#include "psrk/psrk.hpp"

namespace {

using Pendulum = psrk::systems::Pendulum<>;

constexpr double kPi = 3.141592653589793;

auto oscillator_step() {
  return psrk::make_step<psrk::methods::PS48>(
      psrk::make_system<2>([](double, const double* y, double* dydt) {
        dydt[0] = y[1];
        dydt[1] = -y[0];
      }));
}

void the_pendulum_drifts_as_published() {
  auto step = psrk::make_step<psrk::methods::PS48>(Pendulum{});
  const psrk::Grid<> grid(0, 20000, 0.25);
  psrk::State<> state{std::acos(-0.8), 0};
  psrk::InvariantRecorder energy(
      grid, 2000.0, 1, [](double, const double* y, double* out) { *out = Pendulum::energy(y); });
  CHECK(std::isnan(energy.drift()));
  CHECK(psrk::integrate(step, grid, state, energy) == psrk::Outcome::finished);
  CHECK_NEAR(energy.drift(), -2.903e-10, 6e-12);
  CHECK(energy.max_deviation() > 2.9e-10 * 20000 && energy.max_deviation() < 1e-4);
}

void time_drifts_at_rate_one_in_either_direction() {
  for (const double end : {103.0, -97.0}) {
    auto step = oscillator_step();
    const psrk::Grid<> grid(3, end, 0.125);
    psrk::State<> state{1, 0};
    psrk::InvariantRecorder clock(grid, 50.0, 1,
                                  [](double t, const double*, double* out) { *out = t; });
    CHECK(psrk::integrate(step, grid, state, clock) == psrk::Outcome::finished);
    CHECK_NEAR(clock.drift(), 1, 1e-13);
  }
}

void side_steps_reach_their_times_and_leave_the_run_alone() {
  auto step = oscillator_step();
  const psrk::Grid<> grid(0, -10.03, 0.05);
  int samples = 0;
  psrk::TrajectoryRecorder trajectory(step, psrk::Schedule<>::at(grid, {0, -0.01, -5, -10.02}),
                                      [&](psrk::Index k, double t, const double* y) {
                                        CHECK(k == samples++);
                                        CHECK_NEAR(y[0], std::cos(t), 1e-8);
                                      });
  std::vector<double> zeros;
  psrk::EventRecorder events(
      step, grid, {psrk::EventRule{}},
      [](std::size_t, double, const double* y, double* out) { *out = y[0]; },
      [&](const psrk::Event<double>& event) { zeros.push_back(event.t); });
  psrk::State<> watched{1, 0};
  psrk::State<> unwatched{1, 0};
  CHECK(psrk::integrate(step, grid, watched, events, trajectory) == psrk::Outcome::finished);
  CHECK(psrk::integrate(step, grid, unwatched) == psrk::Outcome::finished);
  CHECK(watched.y()[0] == unwatched.y()[0] && watched.y()[1] == unwatched.y()[1]);
  CHECK(samples == 4 && zeros.size() == 3);
  for (std::size_t k = 0; k < zeros.size(); ++k) {
    CHECK_NEAR(zeros[k], -kPi * (static_cast<double>(k) + 0.5), 1e-8);
  }
}

void a_terminal_event_stops_the_loop() {
  auto step = oscillator_step();
  const psrk::Grid<> grid(0, 100, 0.05);
  double end = 0;
  psrk::EventRecorder second_rise(
      step, grid, {psrk::EventRule{1, 2}},
      [](std::size_t, double, const double* y, double* out) { *out = y[0]; },
      [&](const psrk::Event<double>& event) {
        CHECK(event.side_steps < 12);
        if (event.terminal) end = event.t;
      });
  psrk::State<> state{1, 0};
  CHECK(psrk::integrate(step, grid, state, second_rise) == psrk::Outcome::stopped);
  CHECK_NEAR(end, 3.5 * kPi, 1e-8);
  CHECK(state.n() == 220);
}

}  // namespace

int main() {
  return check::run({the_pendulum_drifts_as_published, time_drifts_at_rate_one_in_either_direction,
                     side_steps_reach_their_times_and_leave_the_run_alone,
                     a_terminal_event_stops_the_loop});
}
