// Every kind of step, accumulator and scalar type, against closed forms.
#include <vector>

#include "check.hpp"
#include "psrk/psrk.hpp"

namespace {

namespace methods = psrk::methods;

// y = 1 / (2 - sin t)
template <class T>
void riccati(T t, const T* y, T* dydt) {
  dydt[0] = y[0] * y[0] * std::cos(t);
}

template <class T, class Step>
T largest_error(Step& step, int steps) {
  const psrk::Grid<T> grid(0, 4, T{4} / static_cast<T>(steps));
  psrk::State<T> state{T{0.5}};
  T largest = 0;
  psrk::TrajectoryRecorder errors(
      step, psrk::Schedule<T>::every(grid, 1), [&](psrk::Index, T t, const T* y) {
        largest = std::max(largest, std::abs(y[0] - (1 / (2 - std::sin(t)))));
      });
  CHECK(psrk::integrate(step, grid, state, errors) == psrk::Outcome::finished);
  return largest;
}

template <class Step>
void check_order(Step step, int order) {
  const int steps = order > 4 ? 32 : 256;
  const double ratio = largest_error<double>(step, steps) / largest_error<double>(step, 2 * steps);
  CHECK_NEAR(std::log2(ratio), order, 0.4);
}

template <class... Methods>
void check_orders(methods::List<Methods...> /*methods*/) {
  const auto system = psrk::make_system<1>(riccati<double>);
  (check_order(psrk::make_step<Methods>(system), Methods::order), ...);
  (check_order(psrk::RuntimeStep(psrk::Tableau<>::of<Methods>(), system), Methods::order), ...);
  check_order(psrk::ImplicitStep(psrk::Tableau<>::of<methods::GL4>(), system), 4);
}

void every_method_shows_its_order() { check_orders(methods::Explicit{}); }

template <class T>
void reaches_its_own_round_off() {
  auto step = psrk::make_step<methods::CV8, T>(psrk::make_system<1>(riccati<T>));
  CHECK(largest_error<T>(step, 1024) < std::max<T>(20 * std::numeric_limits<T>::epsilon(), 1e-21F));
}

// A lattice whose size is no multiple of any pack, against a plain loop with the C library's exp.
void toda_in_packs_and_with_any_kind_of_step() {
  constexpr std::size_t kSites = 19;
  const auto plain = psrk::make_system<2 * kSites>([](double, const double* y, double* dydt) {
    for (std::size_t i = 0; i < kSites; ++i) {
      dydt[i] = y[kSites + i];
      dydt[kSites + i] =
          std::exp(y[(i + kSites - 1) % kSites] - y[i]) - std::exp(y[i] - y[(i + 1) % kSites]);
    }
  });
  const psrk::systems::Toda<> toda(kSites);
  std::vector<double> y0(2 * kSites);
  for (std::size_t i = 0; i < y0.size(); ++i) y0[i] = std::cos(static_cast<double>(i * i));
  const auto final_state = [&](auto step) {
    psrk::State<> state(y0.begin(), y0.end());
    CHECK(psrk::integrate(step, psrk::Grid<>(0, 1, 0.01), state) == psrk::Outcome::finished);
    return std::vector<double>(state.y(), state.y() + state.size());
  };
  const auto expected = final_state(psrk::make_step<methods::PS48>(plain));
  const auto unrolled = final_state(psrk::make_step<methods::PS48>(toda));
  const auto looped = final_state(psrk::RuntimeStep(psrk::Tableau<>::of<methods::PS48>(), toda));
  for (std::size_t i = 0; i < y0.size(); ++i) {
    CHECK_NEAR(unrolled[i], expected[i], 1e-14);
    CHECK_NEAR(looped[i], expected[i], 1e-14);
  }
  CHECK_NEAR(toda.energy(unrolled.data()), toda.energy(y0.data()), 1e-9);
  CHECK_NEAR(toda.momentum(unrolled.data()), toda.momentum(y0.data()), 1e-14);
}

template <class Accumulator>
double rigid_body_error() {
  const psrk::systems::RigidBody<> body;
  auto step = psrk::make_step<methods::PS48>(body);
  psrk::State<> state{12, 0, 7};
  CHECK(psrk::integrate<Accumulator>(step, psrk::Grid<>(0, 4, 0x1p-15), state) ==
        psrk::Outcome::finished);
  return std::abs(body.twice_energy(state.y()) - 291) +
         std::abs(body.momentum_squared(state.y()) - 585);
}

void better_sums_keep_round_off_down() {
  const double plain = rigid_body_error<psrk::Plain>();
  CHECK(10 * rigid_body_error<psrk::Compensated>() < plain);
  if (sizeof(long double) > sizeof(double))
    CHECK(10 * rigid_body_error<psrk::LongDouble>() < plain);
}

void a_blow_up_leaves_the_last_good_state() {
  auto step = psrk::make_step<methods::RK4>(
      psrk::make_system(17, [](double, const double* y, double* dydt) {
        for (int i = 0; i < 17; ++i) dydt[i] = y[i] * y[i];
      }));
  for (const std::size_t index : {3U, 16U}) {
    psrk::State<> state(17);
    state.y()[index] = 1;
    CHECK(psrk::integrate(step, psrk::Grid<>(0, 9, 0.01), state) == psrk::Outcome::non_finite);
    CHECK(state.n() >= 100 && state.n() < 105 && std::isfinite(state.y()[index]));
  }
}

void misuse_is_refused() {
  const psrk::systems::RigidBody<> body;
  const auto gauss = psrk::Tableau<>::of<methods::GL4>();
  psrk::ImplicitStep step(gauss, body);
  const auto run = [&](psrk::State<> state) {
    return psrk::integrate(step, psrk::Grid<>(0, 9, 1), state);
  };
  CHECK(check::throws<psrk::ConvergenceError>([&] { run({12, 0, 7}); }));
  CHECK(check::throws<std::invalid_argument>([&] { run({12, 0}); }));
  CHECK(check::throws<std::invalid_argument>([&] { psrk::RuntimeStep(gauss, body); }));
  CHECK(check::throws<std::invalid_argument>([] { psrk::Tableau<>({0, 0}, {1}, {0}); }));
}

}  // namespace

int main() {
  return check::run({every_method_shows_its_order, reaches_its_own_round_off<float>,
                     reaches_its_own_round_off<double>, reaches_its_own_round_off<long double>,
                     toda_in_packs_and_with_any_kind_of_step, better_sums_keep_round_off_down,
                     a_blow_up_leaves_the_last_good_state, misuse_is_refused});
}
