// The arithmetic of an explicit step whose tableau is known at compile time.
#pragma once

#include <array>

#include "psrk/detail/buffer.hpp"
#include "psrk/detail/pack.hpp"
#include "psrk/tableau.hpp"

namespace psrk::detail {

/// The nonzero terms that each row adds to its base stage. Row `stages` holds the weights.
template <class Method>
struct Plan {
  static constexpr std::size_t kStages = Method::stages;
  static constexpr std::size_t kMostTerms = kStages * (kStages + 1) / 2;

  std::array<std::size_t, kStages + 1> base{};
  std::array<std::size_t, kStages + 2> first_term{};
  std::array<std::size_t, kMostTerms> column{};
  std::array<long double, kMostTerms> value{};
  std::size_t terms = 0;
  bool is_explicit = true;

  constexpr Plan() {
    const auto entry = [](std::size_t i, std::size_t j) {
      return i < kStages ? Method::a[i][j] : Method::b[j];
    };
    for (std::size_t i = 0; i <= kStages; ++i) {
      // The increment is summed apart from the state, or its low bits would be lost.
      base[i] = i < kStages ? base_stage(entry, i) : 0;
      for (std::size_t j = 0; j < kStages; ++j) {
        if (entry(i, j) == 0 || entry(base[i], j) != 0) continue;
        if (j >= i) {
          is_explicit = false;
          continue;
        }
        column[terms] = j;
        value[terms++] = entry(i, j);
      }
      first_term[i + 1] = terms;
    }
  }
};

/// A system may split each slope into a constant `factor(i)` and the `unscaled(t, y, out)` rest.
/// The factor then joins the coefficients, which takes a multiplication off the critical path.
template <class System, class = void>
inline constexpr bool kHasFactors = false;
template <class System>
inline constexpr bool kHasFactors<System, std::void_t<decltype(&System::factor)>> = true;

template <class Method, class System, class T>
struct Unrolled {
  static constexpr Plan<Method> kPlan{};
  static_assert(kPlan.is_explicit, "an implicit method needs ImplicitStep");
  static constexpr std::size_t kStages = Method::stages;
  static constexpr std::size_t kSize = System::dimension;
  static constexpr std::size_t kFactors = kHasFactors<System> ? kSize : 1;
  static constexpr bool kOnStack = kSize != kDynamic && kSize <= 64;
  /// The nodes, then each term times each factor.
  static constexpr std::size_t kCoefficients = kStages + (kPlan.terms * kFactors);

  PSRK_INLINE static void coefficients(const System& system, T* out) {
    for (std::size_t i = 0; i < kStages; ++i) *out++ = static_cast<T>(Method::c[i]);
    for (std::size_t term = 0; term < kPlan.terms; ++term) {
      for (std::size_t i = 0; i < kFactors; ++i) {
        long double value = kPlan.value[term];
        if constexpr (kHasFactors<System>) value *= system.factor(i);
        *out++ = static_cast<T>(value);
      }
    }
  }

  PSRK_INLINE static std::size_t workspace(std::size_t size) {
    return kOnStack ? 0 : 2 * kStages * padded(size);
  }

  /// `scaled` is h times the coefficients.
  PSRK_INLINE static void step(System& system, T t, const T* scaled, const T* y, const T* carry,
                               T* sum, T* work) {
    std::array<T, kOnStack ? 2 * kStages * kSize : 1> stack;  // NOLINT(*-member-init): set below
    const std::size_t size = kSize == kDynamic ? system.size() : kSize;
    const std::size_t stride = kOnStack ? kSize : padded(size);
    T* const slopes = kOnStack ? stack.data() : work;
    T* const stages = slopes + (kStages * stride);
    const auto stage = [&](std::size_t i)
                           PSRK_LAMBDA { return i == 0 ? y : stages + (i * stride); };
    unroll<kStages>([&](auto i) PSRK_LAMBDA {
      if constexpr (i > 0) {
        constexpr std::size_t kBase = kPlan.base[i];
        add_row<i>(stages + (i * stride), stage(kBase), scaled, slopes, stride, size);
      }
      if constexpr (kHasFactors<System>) {
        system.unscaled(t + scaled[i], stage(i), slopes + (i * stride));
      } else {
        system(t + scaled[i], stage(i), slopes + (i * stride));
      }
    });
    add_row<kStages>(sum, carry, scaled, slopes, stride, size);
  }

 private:
  // Columns ascend, so the newest slope comes last and only one operation waits for it.
  template <std::size_t Row>
  PSRK_INLINE static void add_row(T* out, const T* base, const T* scaled, const T* slopes,
                                  std::size_t stride, std::size_t size) {
    static_assert(kFactors <= 8, "factors are for systems small enough to unroll");
    constexpr std::size_t kFirst = kPlan.first_term[Row];
    constexpr std::size_t kTerms = kPlan.first_term[Row + 1] - kFirst;
    // A local copy, which stores to `out` cannot alias, stays in registers.
    std::array<T, kTerms * kFactors> weights;  // NOLINT(*-member-init): set below
    unroll<kTerms * kFactors>(
        [&](std::size_t k) PSRK_LAMBDA { weights[k] = scaled[kStages + (kFirst * kFactors) + k]; });
    for_each_pack<T, kSize>(size, [&](auto zero, std::size_t i) PSRK_LAMBDA {
      using V = decltype(zero);
      V total = load<V>(base + i);
      unroll<kTerms>([&](auto k) PSRK_LAMBDA {
        constexpr std::size_t kColumn = kPlan.column[kFirst + decltype(k)::value];
        total = madd(splat<V>(weights[(k * kFactors) + (i % kFactors)]),
                     load<V>(slopes + (kColumn * stride) + i), total);
      });
      store(out + i, total);
    });
  }
};

/// Coefficients times h, multiplied out again only when h changes.
template <class T>
class ScaledCoefficients {
 public:
  explicit ScaledCoefficients(std::vector<T> coefficients)
      : coefficients_(std::move(coefficients)), scaled_(coefficients_.size()) {}

  const T* operator()(T h) {
    if (PSRK_UNLIKELY(h != h_)) {
      h_ = h;
      for (std::size_t k = 0; k < scaled_.size(); ++k) scaled_[k] = h * coefficients_[k];
    }
    return scaled_.data();
  }

 private:
  std::vector<T> coefficients_;
  Buffer<T> scaled_;
  T h_ = 0;
};

}  // namespace psrk::detail
