// Probabilities kept in logs, and in logs of logs, so that neither p nor 1 - p loses digits. Each comes with its slope.
#include "copula/tile.hpp"

namespace bayeschoice::copula {

constexpr double negligible = -37.0;  // 1 + exp(x) is 1 below this

struct Curve {
    Tile value, slope;
};

// log p and log(1 - p).
struct Tails {
    Curve below, above;
};

// log(exp(a) + exp(b)), and the two terms' shares of the sum.
struct Sum {
    Tile value, first, second;
};

BAYESCHOICE_INLINE Curve either(const TileMask& where, const Curve& yes, const Curve& no) {
    return {select(where, yes.value, no.value), select(where, yes.slope, no.slope)};
}

BAYESCHOICE_INLINE Sum log_sum(const Tile& a, const Tile& b) {
    const Tile ratio = exp(-abs(a - b)), rounded = 1.0 + ratio, larger = 1.0 / rounded, smaller = ratio * larger;
    const Tile excess = log(rounded) + (ratio - (rounded - 1.0)) * larger;  // with what rounding 1 + ratio lost
    return {max(a, b) + excess, select(a > b, larger, smaller), select(a > b, smaller, larger)};
}

inline Tails logistic_tails(const Tile& x) {
    const Sum near = log_sum(0.0, -abs(x));
    const Tile p = select(x > 0.0, near.first, near.second), rest = select(x > 0.0, near.second, near.first);
    return {{min(x, 0.0) - near.value, rest}, {min(-x, 0.0) - near.value, -p}};
}

inline Tile normal_pdf(const Tile& x) { return 0.39894228040143267794 * exp(-0.5 * x * x); }

inline Curve normal_probability(const Tile& x) {
    const Tile density = normal_pdf(x), tail = density * mills_ratio(abs(x));
    return {select(x > 0.0, 1.0 - tail, tail), density};
}

inline Tails normal_tails(const Tile& x) {
    const Tile ratio = mills_ratio(abs(x)), density = normal_pdf(x), tail = density * ratio, rounded = 1.0 - tail;
    const Tile inverse = 1.0 / rounded;
    const Curve small{log(ratio) - 0.5 * x * x - log_root_two_pi, 1.0 / ratio};
    const Curve large{log(rounded) + ((1.0 - rounded) - tail) * inverse, density * inverse};
    const Curve above = either(x > 0.0, small, large);
    return {either(x > 0.0, large, small), {above.value, -above.slope}};
}

inline Curve normal_score(const Tails& p) {
    const TileMask upper = p.below.value > p.above.value;
    const Tile lower = normal_lower_quantile_of_log(select(upper, p.above.value, p.below.value));
    return {select(upper, -lower, lower), mills_ratio(abs(lower)) * select(upper, -p.above.slope, p.below.slope)};
}

// log(-log p), or the same of 1 - p.
inline Curve log_log(const Tails& p, bool complement) {
    const Curve own = complement ? p.above : p.below, other = complement ? p.below : p.above;
    const TileMask sure = other.value < negligible;
    const Tile depth = select(sure, 1.0, -own.value);
    return either(sure, other, {log(depth), -own.slope / depth});
}

// log(log(1 + exp(x)))
inline Curve log_softplus(const Tile& x) {
    const TileMask tiny = x < negligible;
    const Sum soft = log_sum(select(tiny, 0.0, x), 0.0);
    return either(tiny, {x, 1.0}, {log(soft.value), soft.first / soft.value});
}

// log(1 - p) from x = log(-log p).
inline Curve log_complement(const Tile& x) {
    const Tile depth = exp(x), p = exp(-depth), square = depth * depth;
    const TileMask small = depth < 0.1;
    // The series of log(sinh(d / 2) / (d / 2)) and of its derivative times d.
    const Tile bend = square * (1.0 / 24 - square * (1.0 / 2880 - square * (1.0 / 181440 - square * (1.0 / 9676800))));
    const Tile lean = square * (1.0 / 12 - square * (1.0 / 720 - square * (1.0 / 30240 - square * (1.0 / 1209600))));
    const Tile rounded = select(small, 1.0, 1.0 - p), inverse = 1.0 / rounded;
    const Curve direct{log(rounded) + ((1.0 - rounded) - p) * inverse, select(p > 0.0, depth * p * inverse, 0.0)};
    return either(small, {x - 0.5 * depth + bend, 1.0 - 0.5 * depth + lean}, direct);
}

// log(exp(exp(x)) - 1)
inline Curve log_expm1_exp(const Tile& x) {
    const Tile depth = exp(x);
    const Curve rest = log_complement(x);
    return {depth + rest.value, depth + rest.slope};
}

// log(-log(1 - p)) from x = log(-log p).
inline Curve log_log_complement(const Tile& x) {
    const Tile log_p = -exp(x);
    return log_log({{log_p, log_p}, log_complement(x)}, true);
}

}  // namespace bayeschoice::copula
