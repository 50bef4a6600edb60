// The standard normal distribution, with relative accuracy in both tails. Every function takes a Vec or a double.
// The rational approximations are least-squares fits to 60-digit values.
#include "maths/simd.hpp"
namespace bayeschoice {

constexpr double log_root_two_pi = 0.91893853320467274178;

template <int count>
BAYESCHOICE_INLINE Vec polynomial(const double (&rising)[count], Vec x) {
    Vec value = splat(rising[count - 1]);
#pragma GCC unroll 16
    for (int power = count - 2; power >= 0; --power) value = value * x + rising[power];
    return value;
}

BAYESCHOICE_INLINE Vec normal_log_pdf(Vec x) { return -0.5 * x * x - log_root_two_pi; }
BAYESCHOICE_INLINE Vec normal_pdf(Vec x) { return 0.39894228040143267794 * exp_no_overflow(-0.5 * x * x); }

// Mills' ratio, cdf(-x) / pdf(x), for x >= 0 only. The fit's relative error is below 5e-16.
BAYESCHOICE_INLINE Vec mills_ratio(Vec x) {
    constexpr double above[] = {1.2533141373155,        2.008891588264404,    1.5871204967999293,
                                0.7963374103629637,     0.27727847269286326,  0.06926127585161738,
                                0.012421181791834742,   0.0015492487186840537, 0.00012309343829820113,
                                4.833975769408317e-06};
    constexpr double below[] = {1.0,                    2.40074814340572,     2.6818588185318233,
                                1.84078651902122,       0.8625485725322009,   0.2894534662637077,
                                0.07080085664607852,    0.01254427522979737,  0.0015540826944555998,
                                0.00012309343829819587, 4.8339757694083185e-06};
    const Mask far = x > 1e9;  // the ratio is 1 / x there, and the powers would overflow in the end
    return select(far, splat(1.0), polynomial(above, x)) / select(far, x, polynomial(below, x));
}

// It gives 0 below -37.6.
BAYESCHOICE_INLINE Vec normal_cdf(Vec x) {
    const Vec tail = normal_pdf(x) * mills_ratio(abs(x));
    return select(x > 0.0, 1.0 - tail, tail);
}

// log cdf(x), and in `slope` its derivative pdf(x) / cdf(x).
BAYESCHOICE_INLINE Vec normal_log_cdf(Vec x, Vec& slope) {
    const Mask upper = x > 0.0;
    const Vec ratio = mills_ratio(abs(x)), density = normal_pdf(x), tail = density * ratio;
    const Vec rounded = 1.0 - tail, inverse = 1.0 / select(upper, rounded, ratio);
    slope = select(upper, density * inverse, inverse);
    // Above zero the second term returns what rounding 1 - tail lost.
    return log(select(upper, rounded, ratio)) + select(upper, ((1.0 - rounded) - tail) * inverse, normal_log_pdf(x));
}

BAYESCHOICE_INLINE Vec normal_log_cdf(Vec x) {
    Vec slope;
    return normal_log_cdf(x, slope);
}

// The x at which log cdf(x) = log_p, for log_p <= log(1/2) only: a guess good to 2e-7, then a step of Halley's method.
BAYESCHOICE_INLINE Vec normal_lower_quantile_of_log(Vec log_p) {
    constexpr double above[] = {3.115096934903392, 7.2664230107054655, 1.661333937099849, 0.05503205658218457,
                                0.00017573337235662076};
    constexpr double below[] = {1.0, 4.712279854690751, 3.3659078595405894, 0.436169353855486, 0.009569968627868457,
                                2.0095366180149e-05};
    const Vec radius = sqrt(-2.0 * log_p);
    const Vec depth = max(radius - polynomial(above, radius) / polynomial(below, radius), splat(0.0));
    const Vec ratio = mills_ratio(depth), miss = log_p - normal_log_pdf(depth) - log(ratio);
    const Vec step = miss * ratio / (1.0 - 0.5 * miss * (1.0 - depth * ratio));
    return select(radius > 1e10, -radius, step - depth);
}

// The quantile of a probability that is given as log p and log(1 - p), so that both tails keep their digits.
BAYESCHOICE_INLINE Vec normal_quantile_of_logs(Vec log_p, Vec log_complement) {
    const Mask upper = log_p > log_complement;
    const Vec x = normal_lower_quantile_of_log(select(upper, log_complement, log_p));
    return select(upper, -x, x);
}

BAYESCHOICE_INLINE Vec normal_quantile(Vec p) {
    const Vec x = normal_lower_quantile_of_log(log(min(p, 1.0 - p)));
    return select(p > 0.5, -x, x);
}

// log(cdf(upper) - cdf(lower)). Either limit may be infinite; an empty interval gives minus infinity.
BAYESCHOICE_INLINE Vec normal_log_interval(Vec lower, Vec upper) {
    if (!any(lower != -infinity)) return normal_log_cdf(upper);
    const Mask mirrored = lower > -upper;  // the lower tail is where the digits are
    const Vec near = normal_log_cdf(select(mirrored, -lower, upper));
    const Vec far = normal_log_cdf(select(mirrored, -upper, lower));
    const Mask empty = (lower >= upper) | (far >= near);
    return select(empty, splat(-infinity), near + log1p(-exp_no_overflow(far - near)));
}

inline double normal_log_pdf(double x) { return -0.5 * x * x - log_root_two_pi; }
inline double normal_pdf(double x) { return std::exp(normal_log_pdf(x)); }
inline double mills_ratio(double x) { return mills_ratio(splat(x))[0]; }
inline double normal_cdf(double x) { return normal_cdf(splat(x))[0]; }
inline double normal_log_cdf(double x) { return normal_log_cdf(splat(x))[0]; }
inline double normal_lower_quantile_of_log(double log_p) { return normal_lower_quantile_of_log(splat(log_p))[0]; }
inline double normal_quantile(double p) { return normal_quantile(splat(p))[0]; }
inline double normal_log_interval(double lower, double upper) {
    return normal_log_interval(splat(lower), splat(upper))[0];
}

}  // namespace bayeschoice
