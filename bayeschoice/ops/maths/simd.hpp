// Several doubles at a time, in the vector extension that GCC and Clang share on x86-64 and ARM: eight where the
// processor has AVX-512, else four. No layout in memory depends on which, and results differ only by rounding.
// Arithmetic and comparisons work as on scalars; exp and log are good to about two units in the last place.
#ifndef BAYESCHOICE_MOST_LANES
#define BAYESCHOICE_MOST_LANES 8
#endif
#if defined(__AVX512DQ__) && BAYESCHOICE_MOST_LANES >= 8
#define BAYESCHOICE_LANES 8
#else
#define BAYESCHOICE_LANES (BAYESCHOICE_MOST_LANES >= 4 ? 4 : 2)
#endif

namespace bayeschoice {

constexpr int lanes = BAYESCHOICE_LANES;
typedef double Vec __attribute__((vector_size(8 * lanes)));
typedef Int Mask __attribute__((vector_size(8 * lanes)));
typedef std::uint64_t Bits __attribute__((vector_size(8 * lanes)));

#define BAYESCHOICE_INLINE inline __attribute__((always_inline))

using std::exp;
using std::log;
using std::log1p;
using std::sqrt;

#if BAYESCHOICE_LANES == 8
#define BAYESCHOICE_LANEWISE(f) Vec{f(0), f(1), f(2), f(3), f(4), f(5), f(6), f(7)}
BAYESCHOICE_INLINE double sum(Vec x) { return ((x[0] + x[1]) + (x[2] + x[3])) + ((x[4] + x[5]) + (x[6] + x[7])); }
// The builtin for "not equal" that GCC and Clang share. Their header of intrinsics takes half a second to read.
typedef long long Words __attribute__((vector_size(64)));
BAYESCHOICE_INLINE bool any(Mask where) { return __builtin_ia32_cmpq512_mask((Words)where, Words{}, 4, 0xff); }
#elif BAYESCHOICE_LANES == 4
#define BAYESCHOICE_LANEWISE(f) Vec{f(0), f(1), f(2), f(3)}
BAYESCHOICE_INLINE double sum(Vec x) { return (x[0] + x[1]) + (x[2] + x[3]); }
BAYESCHOICE_INLINE bool any(Mask where) { return where[0] | where[1] | where[2] | where[3]; }
#else
#define BAYESCHOICE_LANEWISE(f) Vec{f(0), f(1)}
BAYESCHOICE_INLINE double sum(Vec x) { return x[0] + x[1]; }
BAYESCHOICE_INLINE bool any(Mask where) { return where[0] | where[1]; }
#endif

constexpr Vec lane_numbers = BAYESCHOICE_LANEWISE(double);
BAYESCHOICE_INLINE Vec splat(double x) { return x - Vec{}; }

BAYESCHOICE_INLINE Vec gather(const double* from, const Int* at) {
    const auto entry = [=](int lane) { return from[at[lane]]; };
    return BAYESCHOICE_LANEWISE(entry);
}

BAYESCHOICE_INLINE Vec load(const double* from) {
    Vec x;
    std::memcpy(&x, from, sizeof x);
    return x;
}

BAYESCHOICE_INLINE void store(double* to, Vec x) { std::memcpy(to, &x, sizeof x); }
BAYESCHOICE_INLINE Vec select(Mask where, Vec yes, Vec no) { return where ? yes : no; }
BAYESCHOICE_INLINE Vec max(Vec x, Vec y) { return x < y ? y : x; }  // keeps a NaN in x
BAYESCHOICE_INLINE Vec min(Vec x, Vec y) { return x > y ? y : x; }  // keeps a NaN in x
BAYESCHOICE_INLINE Vec abs(Vec x) { return (Vec)((Bits)x & 0x7fffffffffffffffULL); }

BAYESCHOICE_INLINE Vec sqrt(Vec x) {
    for (int lane = 0; lane < lanes; ++lane) x[lane] = std::sqrt(x[lane]);
    return x;
}

// exp(x) for x <= 709. It gives 0 below -708, where doubles start to lose digits.
BAYESCHOICE_INLINE Vec exp_no_overflow(Vec x) {
    const double rounder = 6755399441055744.0;  // 1.5 * 2**52: adding it leaves the nearest integer in the low bits
    const Vec shifted = x * 1.4426950408889634 + rounder;
    const Vec n = shifted - rounder;
    const Vec r = (x - n * 6.93147180369123816490e-01) - n * 1.90821492927058770002e-10;
    // Taylor's series to r**13, in pairs so that the multiplications overlap.
    const Vec r2 = r * r, r4 = r2 * r2;
    const Vec low = (1.0 / 2 + r * (1.0 / 6)) + r2 * (1.0 / 24 + r * (1.0 / 120));
    const Vec middle = (1.0 / 720 + r * (1.0 / 5040)) + r2 * (1.0 / 40320 + r * (1.0 / 362880));
    const Vec high = (1.0 / 3628800 + r * (1.0 / 39916800)) + r2 * (1.0 / 479001600 + r * (1.0 / 6227020800));
    const Vec series = 1.0 + (r + r2 * (low + r4 * (middle + r4 * high)));
    const Vec power = (Vec)(((Bits)shifted + 1023) << 52);
    return select(x < -708.0, splat(0.0), series * power);
}

BAYESCHOICE_INLINE Vec exp(Vec x) { return select(x > 709.0, splat(infinity), exp_no_overflow(x)); }

BAYESCHOICE_INLINE Vec log(Vec x) {
    if (__builtin_expect(any(~((x >= std::numeric_limits<double>::min()) & (x < infinity))), 0)) {
        for (int lane = 0; lane < lanes; ++lane) x[lane] = std::log(x[lane]);
        return x;
    }
    // x = m * 2**e with m between the roots of 1/2 and 2; then log(m) = 2 atanh(s).
    const Bits biased = ((Bits)x + (0x3ff0000000000000ULL - 0x3fe6a09e667f3bcdULL)) >> 52;
    const Vec e = (Vec)(biased | 0x4330000000000000ULL) - (4503599627370496.0 + 1023.0);
    const Vec m = (Vec)((Bits)x - ((biased - 1023) << 52));
    const Vec s = (m - 1.0) / (m + 1.0), z = s * s, z2 = z * z, z4 = z2 * z2;
    const Vec low = (2.0 / 3 + z * (2.0 / 5)) + z2 * (2.0 / 7 + z * (2.0 / 9));
    const Vec middle = (2.0 / 11 + z * (2.0 / 13)) + z2 * (2.0 / 15 + z * (2.0 / 17));
    const Vec series = z * (low + z4 * (middle + z4 * (2.0 / 19 + z * (2.0 / 21))));
    return e * 6.93147180369123816490e-01 + (2.0 * s + (s * series + e * 1.90821492927058770002e-10));
}

BAYESCHOICE_INLINE Vec log1p(Vec x) {
    // The second term returns what rounding 1 + x lost.
    const Vec rounded = 1.0 + x;
    return log(rounded) + select((rounded > 0.0) & (rounded < 4.0), (x - (rounded - 1.0)) / rounded, splat(0.0));
}

}  // namespace bayeschoice
