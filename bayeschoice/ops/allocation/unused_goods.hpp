// Q = E prod over unused goods of (1 - exp(-r T)), T ~ Gamma(M, 1): the chance that they all stay unused.
#include "maths/simd.hpp"

namespace bayeschoice {

class UnusedGoods {
   public:
    static constexpr Int most_goods = 500;  // the quadrature's weights reach exp(goods)

    // In: each unused good's r and log r. Out: the derivative of log Q in each log r.
    std::vector<double> rate, log_rate, slope;

    explicit UnusedGoods(Int goods)
        : rate(goods + 2), log_rate(goods + 2), slope(goods + 2), norm(goods), ratio(goods), moment(goods) {}

    // Gives Q as the result times exp(log_factor), so that the caller can take the logs of several at once.
    double probability(Int unused, Int used, double& log_factor) {
        log_factor = 0;
        if (unused == 0) return 1;
        if (unused <= most_for_subsets) {
            // Its terms are at most 1, so above this bound cancellation has left ten digits or more.
            const double q = by_subsets(static_cast<int>(unused), used);
            if (q > 1e-5) return q;
        }
        return by_quadrature(unused, used, log_factor);
    }

   private:
    static constexpr int most_for_subsets = 9;  // past this the quadrature is the quicker
    std::vector<double> norm;
    std::vector<Vec> ratio, moment;

    typedef double Four __attribute__((vector_size(32)));
    static BAYESCHOICE_INLINE double signed_sum(Four x) { return (x[0] - x[1]) + (x[3] - x[2]); }

    // The sum over subsets S of (-1)**|S| / (1 + sum of r over S)**M. The lanes hold the first two goods' subsets.
    double by_subsets(int unused, Int used) {
        constexpr double absent = 1e30;  // a good with so high a rate is never used
        if (unused == 1) rate[1] = absent;
        for (int k = 0; k < unused; ++k) rate[k] = std::min(rate[k], absent);
        Four part[1 << (most_for_subsets - 2)];
        part[0] = Four{1, 1 + rate[0], 1 + rate[1], 1 + rate[0] + rate[1]};
        int size = 1;
        for (int k = 2; k < unused; ++k, size *= 2)
            for (int i = 0; i < size; ++i) part[size + i] = part[i] + rate[k];

        Four total = {};
        for (int i = 0; i < size; ++i) {
            const Four inverse = 1.0 / part[i];
            Four term = __builtin_parity(i) ? -inverse : inverse;
            for (Int m = 1; m < used; ++m) term *= inverse;
            total += term;
            part[i] = term * inverse;
        }
        const double q = signed_sum(total), factor = -used / q;

        // The upper half holds the subsets with the last good; folding it onto the lower half removes that good.
        for (int k = unused - 1; k >= 2; --k) {
            size /= 2;
            Four with_good = {};
            for (int i = 0; i < size; ++i) {
                with_good += part[size + i];
                part[i] += part[size + i];
            }
            slope[k] = factor * rate[k] * signed_sum(with_good);
        }
        slope[0] = factor * rate[0] * (part[0][3] - part[0][1]);
        slope[1] = factor * rate[1] * (part[0][3] - part[0][2]);
        return q;
    }

    // The trapezoid rule in log T, where the integrand is positive, analytic and log-concave. It walks left from
    // beyond the upper tail until the rest cannot matter. Every factor is relative to its value at T = goods.
    double by_quadrature(Int unused, Int used, double& log_factor) {
        const double goods = static_cast<double>(unused + used), root = std::sqrt(goods);
        const double step = 6.283185307179586 / (12 + 7 * root);
        for (Int k = 0; k < unused; ++k) {
            // Beyond these rates a factor is r T, or 1, to the last digit; log_factor keeps the size of the first.
            constexpr double log_least = -100;
            log_factor += std::min(log_rate[k] - log_least, 0.0);
            rate[k] = std::exp(std::min(std::max(log_rate[k], log_least), -log_least));
            const double at_centre = -std::expm1(-rate[k] * goods);
            log_factor += std::log(at_centre);
            norm[k] = 1 / at_centre;
            moment[k] = splat(0.0);
        }
        log_factor += used * std::log(goods) - goods;
        for (Int m = 2; m < used; ++m) log_factor -= std::log(static_cast<double>(m));

        Vec total = {}, height;
        Vec s = std::log1p((7 * root + 25) / goods) - step * lane_numbers;
        do {
            const Vec t = goods * exp(s);
            height = exp(static_cast<double>(used) * s - (t - goods));
            for (Int k = 0; k < unused; ++k) {
                const Vec x = rate[k] * t, tail = exp_no_overflow(-x);
                const Vec factor = select(x < 0.03, one_minus_exp_series(x), 1.0 - tail);
                height *= factor * norm[k];
                ratio[k] = x * tail / factor;
            }
            total += height;
            for (Int k = 0; k < unused; ++k) moment[k] += height * ratio[k];
            s -= lanes * step;
        } while (height[lanes - 1] > 1e-14 * sum(total));

        for (Int k = 0; k < unused; ++k) slope[k] = sum(moment[k]) / sum(total);
        return step * sum(total);
    }

    static BAYESCHOICE_INLINE Vec one_minus_exp_series(Vec x) {
        const Vec high = 1.0 / 24 - x * (1.0 / 120 - x * (1.0 / 720 - x * (1.0 / 5040)));
        return x * (1.0 - x * (1.0 / 2 - x * (1.0 / 6 - x * high)));
    }
};

}  // namespace bayeschoice
