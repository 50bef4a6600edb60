// The conditional distribution h = P(U < u | V = v) = dC/dv of each copula, in logs, with its derivatives.
// u is the probability of the chosen alternative and v that of the residual. families.py has the formulas.
#include "copula/tails.hpp"

namespace bayeschoice::copula {

enum Family : Int { independent, gaussian, fgm, frank, clayton, gumbel, joe };

// A value, and its derivatives in the arguments behind u and v and in the copula's parameter.
struct Conditional {
    Tile value, d_u, d_v, d_theta;
};

BAYESCHOICE_INLINE Conditional chain(const Curve& outer, const Conditional& inner) {
    return {outer.value, outer.slope * inner.d_u, outer.slope * inner.d_v, outer.slope * inner.d_theta};
}

inline Conditional gaussian_conditional(const Curve& score, const Tile& z, double rho) {
    const double scale = 1.0 / std::sqrt((1.0 - rho) * (1.0 + rho));
    const Tile gap = (score.value - rho * z) * scale;
    const Conditional inner{gap, score.slope * scale, -rho * scale, (rho * scale * gap - z) * scale};
    return chain(normal_tails(gap).below, inner);
}

inline Conditional fgm_conditional(const Tails& u, const Tails& v, double theta) {
    const Curve side = theta < 0.0 ? v.below : v.above;
    const Tile below = exp(u.below.value), above = exp(u.above.value), w = exp(side.value);
    const double strength = std::abs(theta), sign = theta < 0.0 ? -1.0 : 1.0;
    const Tile inverse = 1.0 / ((1.0 - strength) + strength * (below + 2.0 * above * w));
    const Tile tilt = (2.0 * w - 1.0) * above * inverse;
    return {u.below.value - log(inverse), u.below.slope + strength * tilt * u.above.slope,
            2.0 * strength * above * w * inverse * side.slope, sign * tilt};
}

// The value is (1 - exp(-|t|)) / |t|. The slope is that of log(sinh(t / 2) / t), which is smooth through 0.
inline Curve frank_factor(const Tile& t) {
    const Tile size = abs(t), decay = exp(-size), t2 = t * t;
    const Tile series = t * (1.0 / 12 - t2 * (1.0 / 720 - t2 * (1.0 / 30240 - t2 * (1.0 / 1209600))));
    const Tile direct = (size * (1.0 + decay) - 2.0 * (1.0 - decay)) / (2.0 * t * (1.0 - decay));
    const TileMask small = size < 0.1;
    return {select(small, 1.0 / (1.0 + 0.5 * size + t * series), (1.0 - decay) / size), select(small, series, direct)};
}

inline Conditional frank_conditional(const Tails& u, const Curve& v, double theta) {
    const Tile below = exp(u.below.value), above = exp(u.above.value);
    const Curve low = frank_factor(theta * below), high = frank_factor(theta * above);
    const Tile odds = u.below.value - u.above.value + theta * (0.5 - v.value) +
                     0.5 * std::abs(theta) * (below - above) + log(low.value / high.value);
    const Tile pull_low = below * low.slope, pull_high = above * high.slope;
    const Tile d_u = u.below.slope * (1.0 + theta * pull_low) - u.above.slope * (1.0 + theta * pull_high);
    return chain(logistic_tails(odds).below, {odds, d_u, -theta * v.slope, 0.5 - v.value + pull_low - pull_high});
}

// The other three give log(-log h) from x = log(-log u) and y = log(-log v), so that 1 - h is as exact as h.
inline Conditional clayton_log_log(const Curve& x, const Curve& y, double theta) {
    const Curve excess = log_expm1_exp(std::log(theta) + x.value);
    const Tile depth = exp(y.value);
    const Curve soft = log_softplus(excess.value - theta * depth);
    return {std::log1p(1.0 / theta) + soft.value, soft.slope * excess.slope * x.slope,
            -theta * soft.slope * depth * y.slope,
            (soft.slope * excess.slope - 1.0 / (1.0 + theta)) / theta - soft.slope * depth};
}

inline Conditional gumbel_log_log(const Curve& x, const Curve& y, double theta) {
    const Tile gap = x.value - y.value;
    const Curve soft = log_softplus(theta * gap);
    const Tile ratio = soft.value - std::log(theta);
    const Curve excess = log_expm1_exp(ratio);
    const Sum total = log_sum(y.value + excess.value, std::log(theta - 1.0) + ratio);
    const Tile d_ratio = total.first * excess.slope + total.second, d_gap = d_ratio * soft.slope * theta;
    return {total.value, d_gap * x.slope, (total.first - d_gap) * y.slope,
            d_ratio * (soft.slope * gap - 1.0 / theta) + exp(ratio - total.value)};
}

// Here x and y are those of 1 - u and 1 - v.
inline Conditional joe_log_log(const Curve& x, const Curve& y, double theta) {
    const double log_theta = std::log(theta);
    const Tile depth = theta * exp(x.value);
    const Curve alone = log_log_complement(log_theta + x.value), excess = log_expm1_exp(log_theta + y.value);
    const Curve soft = log_softplus(excess.value - depth);
    const Sum total = log_sum(alone.value, std::log1p(-1.0 / theta) + soft.value);
    const Tile d_x = total.first * alone.slope - total.second * soft.slope * depth;
    const Tile d_y = total.second * soft.slope * excess.slope;
    return {total.value, d_x * x.slope, d_y * y.slope, (d_x + d_y + exp(soft.value - total.value) / theta) / theta};
}

// A quarter turn reflects u, a half turn both, and three quarters v. Odd turns have a negative parameter.
inline Conditional one_sided_conditional(Int family, Int turns, const Tails& u, const Tails& v, double theta) {
    const bool reflect_u = turns == 1 || turns == 2, reflect_v = turns >= 2, complements = family == joe;
    const Curve x = log_log(u, reflect_u != complements), y = log_log(v, reflect_v != complements);
    const double sign = turns % 2 ? -1.0 : 1.0;
    Conditional inner = family == clayton  ? clayton_log_log(x, y, sign * theta)
                        : family == gumbel ? gumbel_log_log(x, y, sign * theta)
                                           : joe_log_log(x, y, sign * theta);
    inner.d_theta = sign * inner.d_theta;
    if (reflect_u) return chain(log_complement(inner.value), inner);
    const Tile log_h = -exp(inner.value);
    return chain({log_h, log_h}, inner);
}

// `index` is the logit or the probit of u, and `z` the probit of v.
inline Conditional conditional(Int family, Int turns, bool probit, const Tile& index, const Tile& z, double theta) {
    if (family == gaussian && probit) return gaussian_conditional({index, 1.0}, z, theta);
    const Tails u = probit ? normal_tails(index) : logistic_tails(index);
    switch (family == clayton && theta == 0.0 ? independent : family) {
        case independent: return {u.below.value, u.below.slope, 0.0, 0.0};
        case gaussian: return gaussian_conditional(normal_score(u), z, theta);
        case fgm: return fgm_conditional(u, normal_tails(z), theta);
        case frank: return frank_conditional(u, normal_probability(z), theta);
        default: return one_sided_conditional(family, turns, u, normal_tails(z), theta);
    }
}

}  // namespace bayeschoice::copula
