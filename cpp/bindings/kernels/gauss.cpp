// GL16, built once for each instruction set.
#include "kernels/gauss.hpp"

namespace psrk::bindings {

std::unique_ptr<AnyGauss<double>> PSRK_GAUSS(const StageKernel<double>& kernel,
                                             const Tolerance<double>& tolerance,
                                             const std::vector<Coupling>& couplings) {
  return std::make_unique<ErasedGauss<double>>(kernel, tolerance, couplings);
}

}  // namespace psrk::bindings
