// GL16, built once for each instruction set.
#include "kernels/gauss.hpp"

namespace psrk::bindings {

std::unique_ptr<AnyGauss<double>> PSRK_GAUSS(const StageKernel<double>& kernel,
                                             const Tolerance<double>& tolerance,
                                             const std::vector<Coupling>& couplings) {
  // Beyond these sizes, unrolling the loops over components gains little.
  if (kernel.size == 2)
    return std::make_unique<ErasedGauss<double, 2>>(kernel, tolerance, couplings);
  if (kernel.size == 3)
    return std::make_unique<ErasedGauss<double, 3>>(kernel, tolerance, couplings);
  if (kernel.size == 4)
    return std::make_unique<ErasedGauss<double, 4>>(kernel, tolerance, couplings);
  return std::make_unique<ErasedGauss<double>>(kernel, tolerance, couplings);
}

}  // namespace psrk::bindings
