#include "psrk/grid.hpp"

#include "check.hpp"
#include "psrk/recorders/trajectory.hpp"

namespace {

using Grid = psrk::Grid<>;
using Schedule = psrk::Schedule<>;

void a_span_within_rounding_takes_whole_steps() {
  CHECK(Grid(0, 0.3, 0.1).steps() == 3);
  CHECK(Grid(0, 0.1 + 0.2, 0.1).steps() == 3);
  CHECK(Grid(0, 3e-300, 1e-300).steps() == 3);
  CHECK(Grid(1e9, 1e9 + 1, 1e-3).steps() == 1000);
  CHECK(Grid(0, 1e12, 0.1).steps() == 10'000'000'000'000);
  CHECK(Grid(0, 0.3, 0.1).h(2) == 0.1);
  CHECK(Grid(0, 0.3, 0.1).time(3) == 0.3);
  CHECK(psrk::Grid<float>(0, 0.3F, 0.1F).steps() == 3);
}

void any_other_ends_with_a_shorter_step() {
  const Grid backward(1, -0.125, 0.5);
  CHECK(backward.steps() == 3 && backward.whole_steps() == 2);
  CHECK(backward.h(1) == -0.5 && backward.h(2) == -0.125);
  CHECK(backward.time(2) == 0 && backward.time(3) == -0.125);
  CHECK(Grid(0, 1e-30, 1).steps() == 1);
  CHECK(Grid(2, 2, 1).steps() == 0);
}

void bad_grids_and_schedules_are_refused() {
  using Refusal = std::invalid_argument;
  CHECK(check::throws<Refusal>([] { Grid(0, 1, 0); }));
  CHECK(check::throws<Refusal>([] { Grid(0, 1, std::nan("")); }));
  CHECK(check::throws<Refusal>([] { Grid(0, HUGE_VAL, 1); }));
  CHECK(check::throws<Refusal>([] { Grid(1e20, 2e20, 1); }));
  CHECK(check::throws<Refusal>([] { Schedule::every(Grid(0, 1, 0.1), 0); }));
  CHECK(check::throws<Refusal>([] { Schedule::at(Grid(0, 1, 0.1), {0.5, 0.4}); }));
  CHECK(check::throws<Refusal>([] { Schedule::at(Grid(1, 0, 0.1), {-0.1}); }));
}

void schedules() {
  const Grid grid(0, 1.05, 0.1);
  const Schedule every = Schedule::every(grid, 5);
  CHECK(every.size() == 4 && every[2].step == 10 && every[3].step == 11 && every[3].t == 1.05);
  const Schedule at = Schedule::at(grid, {0, 0.3, 0.31, 1.01, 1.05});
  CHECK(at[0].step == 0 && at[0].on_step);
  CHECK(at[1].step == 3 && at[1].on_step);
  CHECK(at[2].step == 4 && !at[2].on_step);
  CHECK(at[3].step == 11 && !at[3].on_step);
  CHECK(at[4].step == 11 && at[4].on_step);
}

}  // namespace

int main() {
  return check::run({a_span_within_rounding_takes_whole_steps, any_other_ends_with_a_shorter_step,
                     bad_grids_and_schedules_are_refused, schedules});
}
