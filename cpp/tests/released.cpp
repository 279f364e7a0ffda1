// A program written against the first release: every public header, name and template parameter.
#include <vector>

#include "check.hpp"
#include "psrk/accumulators.hpp"
#include "psrk/explicit_step.hpp"
#include "psrk/grid.hpp"
#include "psrk/implicit_step.hpp"
#include "psrk/loop.hpp"
#include "psrk/methods.hpp"
#include "psrk/recorders/drift.hpp"
#include "psrk/recorders/events.hpp"
#include "psrk/recorders/trajectory.hpp"
#include "psrk/runtime_step.hpp"
#include "psrk/state.hpp"
#include "psrk/system.hpp"
#include "psrk/systems/pendulum.hpp"
#include "psrk/systems/rigid_body.hpp"
#include "psrk/systems/toda.hpp"
#include "psrk/tableau.hpp"

namespace {

void spring(double /*t*/, const double* y, double* dydt) {
  dydt[0] = y[1];
  dydt[1] = -y[0];
}

using Function = void (*)(double, const double*, double*);
using Spring = psrk::FunctionSystem<2, Function>;
using Step = psrk::ExplicitStep<psrk::methods::CV8, Spring, double>;

struct OwnRecorder {
  psrk::Index seen = 0;
  [[nodiscard]] psrk::Index due() const { return seen < 3 ? 10 * seen : psrk::kNever; }
  bool observe(const psrk::State<double>& state) { return state.n() == 10 * seen++; }
};

struct OwnStep {
  static constexpr std::size_t dimension = psrk::kDynamic;
  [[nodiscard]] static std::size_t size() { return 1; }
  void operator()(double, double h, const double*, const double* carry, double* sum) const {
    *sum = *carry + h;
  }
};

void recorders_by_their_full_names() {
  Step step(Spring(2, spring));
  const psrk::Grid<double> grid(0, 10, 0.125);
  const auto sample = [](psrk::Index, double t, const double* y) {
    CHECK_NEAR(y[0], std::cos(t), 1e-10);
  };
  const auto height = [](std::size_t, double, const double* y, double* out) { *out = y[0]; };
  const auto found = [](const psrk::Event<double>& event) {
    const auto [which, lane, t, y, terminal, side_steps] = event;
    CHECK(which == 0 && lane == 0 && !terminal && side_steps > 0);
    CHECK_NEAR(std::abs(std::cos(t)) + std::abs(y[0]), 0, 1e-10);
  };
  const auto schedule = psrk::Schedule<double>::at(grid, {0.3, 10});
  CHECK(schedule.size() == 2 && schedule[0].step == 3 && !schedule[0].on_step);
  CHECK(schedule[1].t == schedule.grid().end());
  psrk::TrajectoryRecorder<Step, decltype(sample), double> samples(step, schedule, sample);
  psrk::EventRecorder<Step, decltype(height), decltype(found), double> events(
      step, grid, {psrk::EventRule{0, 0}}, height, found, 1);
  psrk::InvariantRecorder<Function, double> radius(
      grid, 2, 1, [](double, const double* y, double* out) { *out = std::hypot(y[0], y[1]); });
  OwnRecorder own;
  samples.seek(0);
  events.restart();
  psrk::State<double> state{1, 0};
  CHECK(psrk::integrate<psrk::Compensated, Step, double>(step, grid, state, samples, events, radius,
                                                         own) == psrk::Outcome::finished);
  CHECK(*events.counts() == 3 && own.seen == 3);
  CHECK(std::abs(radius.drift(0)) < 1e-11 && radius.max_deviation(0) < 1e-10);
}

void the_parts_one_by_one() {
  OwnStep step;
  psrk::State<double> state(std::size_t{1});
  CHECK(state.advance<psrk::Plain>(step, 0, 0.5) && *state.y() == 0.5 && *state.other_y() == 0);
  double between = 0;
  state.side_step(step, 0, 0.25, &between);
  state.set_n(2);
  CHECK(psrk::integrate(step, {0, 2, 0.5}, state) == psrk::Outcome::finished);
  CHECK(between == 0.25 && *state.y() + *state.carry() == 1.5);

  const psrk::Grid<double> grid(0, 10, 1);
  const psrk::Windows<double> windows(grid, 2);
  CHECK(windows.next(1) == 9 && windows.which(9) == 1 && windows.separation() == 8);
  psrk::DriftSums<double> sums(1);
  sums.start(&between);
  sums.add(0, windows.weight(1), &between);
  sums.add(1, windows.weight(9), state.y());
  CHECK(sums.change(0) == 1.25 && sums.max_deviation(0) == 1.25 && sums.initial(0) == 0.25);
  CHECK(sums.table()[psrk::DriftSums<double>::kLargest] == 1.25 && sums.weights()[0] == 1);
  CHECK(psrk::Grid<double>::endless(0, -1).time(3) == -3 && grid.beyond(2, 2.5) == 0.5);

  // An implicit step takes any tableau, explicit ones too.
  for (const auto& tableau :
       {psrk::Tableau<>::of<psrk::methods::GL4>(), psrk::Tableau<>::of<psrk::methods::PS48>()}) {
    psrk::ImplicitStep<Spring, double> implicit(tableau, Spring(2, spring));
    psrk::State<double> start{1, 0};
    CHECK(psrk::integrate(implicit, {0, 1, 0.01}, start) == psrk::Outcome::finished);
    CHECK_NEAR(*start.y(), std::cos(1.0), 1e-9);
    CHECK(implicit.repeated_sweeps() > 100);
  }
}

}  // namespace

int main() { return check::run({recorders_by_their_full_names, the_parts_one_by_one}); }
