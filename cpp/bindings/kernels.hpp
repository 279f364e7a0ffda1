// The code that is built once for each instruction set, and chosen when the module loads.
#pragma once

#include <cstddef>
#include <cstdint>

#include "psrk/detail/combine.hpp"
#include "psrk/loop.hpp"
#include "ring_spectrum.hpp"

namespace psrk::bindings {

/// A right-hand side, invariant or event: built in, traced, or the user's own pointer.
using FunctionKernel = void (*)(double t, const double* y, double* out, void* params);
/// A whole step, built in or traced. `scaled` is h times its coefficients.
using StepKernel = void (*)(double t, const double* scaled, const double* y, const double* carry,
                            double* sum, void* params);

/// What the loop sees of a step. One call a step hides behind the step's own latency.
template <class T>
class AnyStep {
 public:
  explicit AnyStep(std::size_t size) : size_(size) {}
  virtual ~AnyStep() = default;

  [[nodiscard]] PSRK_INLINE std::size_t size() const { return size_; }
  virtual void operator()(T t, T h, const T* y, const T* carry, T* sum) = 0;
  [[nodiscard]] virtual Index repeated_sweeps() const { return 0; }

 private:
  std::size_t size_;
};

/// What the loop sees of all the recorders.
template <class T>
class AnyRecorder {
 public:
  virtual ~AnyRecorder() = default;

  [[nodiscard]] PSRK_INLINE Index due() const { return due_; }
  virtual bool observe(const State<T>& state) = 0;

 protected:
  void set_due(Index due) { due_ = due; }

 private:
  Index due_ = 0;
};

enum class Accumulate : std::uint8_t { plain, compensated, long_double };

template <class T>
using Loop = Outcome (*)(AnyStep<T>&, const Grid<T>&, State<T>&, AnyRecorder<T>&);

struct NativeStep {
  StepKernel kernel;  ///< null if there is none
  std::size_t n_coefficients;
  void (*coefficients)(const double* params, double* out);
  /// The doubles of scratch memory that the kernel expects from `kWorkspaceOffset` in its params.
  std::size_t (*workspace)(const double* params);
};
inline constexpr std::size_t kWorkspaceOffset = 8;

struct Kernels {
  const char* name;
  Loop<double> (*loop)(Accumulate, std::size_t size);
  Loop<long double> (*long_loop)(Accumulate, std::size_t size);
  void (*combine)(double* out, const double* base, const detail::Terms<double>&, std::size_t size);
  FunctionKernel (*function)(const char* name);  ///< null if there is none
  NativeStep (*step)(const char* system, const char* method);
  void (*ring_spectrum)(const Rings& rings);
};

extern const Kernels baseline_kernels;
extern const Kernels avx2_kernels;
extern const Kernels avx512_kernels;

/// The best that this processor runs and PSRK_ISA allows.
const Kernels& kernels();

}  // namespace psrk::bindings
