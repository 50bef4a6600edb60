// The loops by which vectorisation.py measures one core's limits, on the kernels' own vectors.
#include "runtime/tape_values.hpp"
#include "maths/simd.hpp"

using namespace bayeschoice;

volatile double kept = 0.5;  // so that the compiler can neither foresee a loop nor drop it

// Twelve chains keep two units busy through a latency of up to six cycles, and fit in sixteen registers.
BAYESCHOICE_EXPORT void multiply_add(Int rounds) {
    const Vec factor = splat(kept);
    Vec chains[12], all = {};
    for (Vec& chain : chains) chain = splat(kept);
    for (Int round = 0; round < rounds; ++round)
#pragma GCC unroll 12
        for (Vec& chain : chains) chain = chain * factor + factor;
    for (const Vec& chain : chains) all += chain;
    kept = std::min(sum(all), 0.5);
}

BAYESCHOICE_EXPORT void read_all(const double* data, Int size, Int passes) {
    Vec sums[8] = {}, all = {};
    for (Int pass = 0; pass < passes; ++pass)
        for (Int i = 0; i + 8 * lanes <= size; i += 8 * lanes)
#pragma GCC unroll 8
            for (int part = 0; part < 8; ++part) sums[part] += load(data + i + part * lanes);
    for (const Vec& one : sums) all += one;
    kept = std::min(sum(all), 0.5);
}
