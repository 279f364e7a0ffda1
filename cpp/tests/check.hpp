// The little that the tests need, so that they have no dependency either.
#pragma once

#include <cmath>
#include <cstdio>
#include <exception>
#include <initializer_list>

namespace check {

inline int failures = 0;

inline void that(bool holds, const char* claim, int line) {
  if (holds) return;
  ++failures;
  std::printf("line %d: not true: %s\n", line, claim);
}

inline void near(long double found, long double expected, long double tolerance, int line) {
  if (std::abs(found - expected) <= tolerance) return;
  ++failures;
  std::printf("line %d: %.20Lg is not within %Lg of %.20Lg\n", line, found, tolerance, expected);
}

template <class Error, class Body>
bool throws(Body body) {
  try {
    body();
  } catch (const Error&) {
    return true;
  }
  return false;
}

/// The exit status of a program of these tests.
inline int run(std::initializer_list<void (*)()> tests) {
  for (const auto test : tests) {
    try {
      test();
    } catch (const std::exception& error) {
      that(false, error.what(), 0);
    }
  }
  return failures == 0 ? 0 : 1;
}

}  // namespace check

#define CHECK(...) check::that((__VA_ARGS__), #__VA_ARGS__, __LINE__)
#define CHECK_NEAR(found, expected, tolerance) check::near(found, expected, tolerance, __LINE__)
