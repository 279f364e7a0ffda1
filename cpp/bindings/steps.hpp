// Puts a right-hand side and a method together as a step.
#pragma once

#include <memory>
#include <utility>

#include "psrk/implicit_step.hpp"
#include "psrk/runtime_step.hpp"
#include "psrk/system.hpp"
#include "python_function.hpp"

namespace psrk::bindings {

/// `least_params` reserves scratch memory after a compiled function's params.
template <class T>
std::unique_ptr<Function<T>> make_function(py::handle spec, const Layout& layout,
                                           std::size_t least_params = 0) {
  if (!py::hasattr(spec, "address")) return std::make_unique<PythonFunction<T>>(spec, layout);
  if constexpr (std::is_same_v<T, double>) {
    return std::make_unique<CompiledFunction>(spec, layout, least_params);
  } else {
    throw py::type_error("compiled functions work in double precision");
  }
}

class KernelStep final : public AnyStep<double> {
 public:
  KernelStep(py::handle spec, std::size_t size, void* params)
      : AnyStep(size),
        kernel_(CompiledFunction::to_pointer<StepKernel>(spec.attr("address"))),
        scaled_(to_vector<double>(spec.attr("coefficients"))),
        params_(params) {}

  void operator()(double t, double h, const double* y, const double* carry, double* sum) override {
    kernel_(t, scaled_(h), y, carry, sum, params_);
  }

 private:
  StepKernel kernel_;
  detail::ScaledCoefficients<double> scaled_;
  void* params_;
};

template <class T, class Step, bool Iterates = false>
class ErasedStep final : public AnyStep<T> {
 public:
  explicit ErasedStep(Step step) : AnyStep<T>(step.size()), step_(std::move(step)) {}

  void operator()(T t, T h, const T* y, const T* carry, T* sum) override {
    step_(t, h, y, carry, sum);
  }

  [[nodiscard]] Index repeated_sweeps() const override {
    if constexpr (Iterates) return step_.repeated_sweeps();
    return 0;
  }

 private:
  Step step_;
};

template <class T, class Store>
std::unique_ptr<AnyStep<T>> make_stored_step(const Tableau<T>& tableau, Store store) {
  const auto combine = [] {
    if constexpr (std::is_same_v<T, double>) {
      return kernels().combine;
    } else {
      return detail::Combine{};
    }
  }();
  using Step = detail::StoredStep<Store, T, std::remove_const_t<decltype(combine)>>;
  return std::make_unique<ErasedStep<T, Step>>(Step(tableau, std::move(store), combine));
}

/// From a `psrk._engine.functions.code.Code`.
template <class T>
std::unique_ptr<AnyStep<T>> make_step(py::handle code, Function<T>& rhs, const Layout& layout) {
  if constexpr (std::is_same_v<T, double>) {
    if (const py::object whole = code.attr("step"); !whole.is_none()) {
      void* params = dynamic_cast<CompiledFunction&>(rhs).params();
      return std::make_unique<KernelStep>(whole, layout.total(), params);
    }
  }
  const py::tuple abc = code.attr("tableau");
  const Tableau<T> tableau(to_vector<T>(abc[0]), to_vector<T>(abc[1]), to_vector<T>(abc[2]));
  auto system = make_system(layout.total(), std::ref(rhs));
  using System = decltype(system);
  if (!tableau.is_explicit()) {
    using Step = ImplicitStep<System, T>;
    return std::make_unique<ErasedStep<T, Step, true>>(Step(tableau, system));
  }
  if (auto* python = dynamic_cast<PythonFunction<T>*>(&rhs)) {
    return make_stored_step(tableau, PythonStore<T>(*python, tableau.stages()));
  }
  return make_stored_step(tableau, detail::StageStore<System, T>(system, tableau.stages()));
}

}  // namespace psrk::bindings
