// Each copula's parameter from Kendall's tau. tau.py has the formulas.
#include "copula/families.hpp"

namespace bayeschoice::copula {

struct Point {
    double value, slope;
};

inline Point frank_tau(double theta) {
    if (theta < 0.5) {
        constexpr double series[] = {1.0 / 9,       -1.0 / 900,       1.0 / 52920,
                                     -1.0 / 2721600, 1.0 / 131725440, -691.0 / 4249941696000};
        Point tau{0.0, 0.0};
        for (int n = 5; n >= 0; --n) {
            tau = {tau.value * theta * theta + series[n], tau.slope * theta * theta + (2 * n + 1) * series[n]};
        }
        return {tau.value * theta, tau.slope};
    }
    const double decay = std::exp(-theta);
    double debye = 1.6449340668482264, power = decay;  // the integral of t / (exp(t) - 1) up to theta
    for (double k = 1; power > 1e-18; ++k, power *= decay) debye -= power * (theta + 1.0 / k) / k;
    return {1.0 - 4.0 / theta * (1.0 - debye / theta),
            4.0 / (theta * theta) * (1.0 + theta * decay / (1.0 - decay) - 2.0 * debye / theta)};
}

inline Point joe_tau(double theta) {
    // The sum over m >= 2 of 1 / (m (m + shift)): term by term, then as powers of the shift times Hurwitz's zeta.
    constexpr double last = 32.0;
    const double shift = 2.0 / theta - 1.0;
    Point tail{0.0, 0.0};
    for (double s = 12.0; s >= 2.0; --s) {
        const double bend = (s + 1) * (s + 2) / (last * last) * (1.0 / 720 - (s + 3) * (s + 4) / (30240 * last * last));
        const double zeta = (last / (s - 1) + 0.5 + s / last * (1.0 / 12 - bend)) / (last * last);
        tail = {zeta - tail.value * shift / last, -(tail.value + tail.slope * shift) / last};
    }
    for (double m = 2.0; m < last; ++m) {
        const double term = 1.0 / (m * (m + shift));
        tail = {tail.value + term, tail.slope - term * term * m};
    }
    return {1.0 - 2.0 / theta * tail.value, 2.0 / (theta * theta) * (tail.value + 2.0 / theta * tail.slope)};
}

// Newton's method on tau / (1 - tau), which is nearly straight in theta.
inline Point invert(Point (*tau_at)(double), double tau, double lowest, double steepness) {
    double theta = lowest + steepness * tau / (1.0 - tau);
    Point at = tau_at(theta);
    for (int step = 0; step < 8 && std::abs(at.value - tau) > 1e-15 * tau; ++step) {
        theta = std::max(theta - (at.value - tau) * (1.0 - at.value) / ((1.0 - tau) * at.slope), lowest);
        at = tau_at(theta);
    }
    return {theta, 1.0 / at.slope};
}

// The parameter and its derivative in tau. They are NaN where the family cannot reach tau.
inline Point theta_of(Int family, Int turns, double tau) {
    constexpr double half_pi = 1.57079632679489661923, nan = std::numeric_limits<double>::quiet_NaN();
    const double sign = (family >= clayton ? turns % 2 == 1 : tau < 0.0) ? -1.0 : 1.0, size = sign * tau;
    if (family == independent) return {0.0, 0.0};
    if (!(size >= 0.0 && size < 1.0) || (family == fgm && size > 2.0 / 9)) return {nan, nan};
    const double stretch = 1.0 / (1.0 - size);
    Point theta;
    switch (family) {
        case gaussian: theta = {std::sin(half_pi * size), half_pi * std::cos(half_pi * size)}; break;
        case fgm: theta = {4.5 * size, 4.5}; break;
        case frank: theta = invert(frank_tau, size, 0.0, 9.0); break;
        case clayton: theta = {2.0 * size * stretch, 2.0 * stretch * stretch}; break;
        case gumbel: theta = {stretch, stretch * stretch}; break;
        default: theta = invert(joe_tau, size, 1.0, 2.0);
    }
    return {sign * theta.value, theta.slope};
}

}  // namespace bayeschoice::copula
