// log P(lower < x < upper) for x ~ Normal(0, covariance), a vector of cases at once: exact up to three dimensions, by GHK
// beyond. Set one up for each covariance and give it many cases. Limits may be infinite; an orthant is fastest when
// it is written with every lower limit at minus infinity.
#include <optional>

#include "normal/exact_box.hpp"
#include "normal/ghk.hpp"
namespace bayeschoice {

class Rectangle {
    static constexpr int most_exact = 3;
    Int dims;
    bool positive_definite;
    double inverse_sd[most_exact] = {}, next_rho[most_exact] = {};  // the correlation with the next in the cycle
    Box<2> two;
    Box<3> three;
    std::optional<Ghk> ghk;
    Vec low[most_exact], high[most_exact], log_p = {};  // the last call, standardised
    Vec by_log_sd[most_exact] = {}, by_rho[most_exact] = {};

public:
    // `uniforms` are GHK's: (draws, at least dims - 1). They are not read for three dimensions or fewer.
    Rectangle(const Matrix& covariance, const View<const double>& uniforms) : dims(covariance.rows) {
        Matrix factor = covariance;
        if (!(positive_definite = factor.factorise())) return;
        if (dims > most_exact) {
            ghk.emplace(factor, uniforms);
            return;
        }
        for (Int i = 0; i < dims; ++i) inverse_sd[i] = 1 / std::sqrt(covariance(i, i));
        for (Int i = 0; i < dims; ++i) {
            const Int next = (i + 1) % dims;
            next_rho[i] = covariance(i, next) * inverse_sd[i] * inverse_sd[next];
        }
        const double opposite[] = {next_rho[1], next_rho[2], next_rho[0]};
        if (dims == 2) positive_definite = (two = Box<2>(next_rho)).regular();
        if (dims == 3) positive_definite = (three = Box<3>(opposite)).regular();
    }

    // If this is false, every log probability is minus infinity and every derivative zero.
    bool valid() const { return positive_definite; }

    Vec log_probability(const Vec* lower, const Vec* upper) {
        if (!valid()) return log_p = splat(-infinity);
        if (ghk) return log_p = ghk->log_probability(lower, upper);
        for (Int i = 0; i < dims; ++i) low[i] = lower[i] * inverse_sd[i], high[i] = upper[i] * inverse_sd[i];
        if (dims == 0) return log_p = Vec{};
        if (dims == 1) return log_p = normal_log_interval(low[0], high[0]);
        return log_p = dims == 2 ? two.log_probability(low, high) : three.log_probability(low, high);
    }

    // Derivatives of weight * log P for the last call. Those for the covariance add up, in d_covariance().
    void slopes(Vec weight, Vec* d_lower, Vec* d_upper) {
        weight = select(log_p == -infinity, Vec{}, weight);
        if (ghk) return ghk->slopes(weight, d_lower, d_upper);
        if (!valid() || dims == 0) {
            std::fill_n(d_lower, dims, Vec{});
            std::fill_n(d_upper, dims, Vec{});
            return;
        }
        Vec d_rho[most_exact] = {};
        if (dims == 1) {
            d_lower[0] = any(low[0] > -infinity) ? -exp(normal_log_pdf(low[0]) - log_p) : Vec{};
            d_upper[0] = exp(normal_log_pdf(high[0]) - log_p);
        }
        if (dims == 2) two.slopes(low, high, log_p, d_lower, d_upper, d_rho);
        if (dims == 3) three.slopes(low, high, log_p, d_lower, d_upper, d_rho);
        const auto weighted = [&](Vec x) { return select(weight != 0.0, weight * x, Vec{}); };
        const auto finite = [](Vec x) { return select(abs(x) < infinity, x, Vec{}); };
        for (Int i = 0; i < dims; ++i) {
            by_log_sd[i] -= weighted(d_lower[i] * finite(low[i]) + d_upper[i] * finite(high[i]));
            by_rho[i] += weighted(d_rho[i]);
            d_lower[i] = weighted(d_lower[i]) * inverse_sd[i];
            d_upper[i] = weighted(d_upper[i]) * inverse_sd[i];
        }
    }

    // Symmetric: the two cells of a covariance take half of its derivative each.
    Matrix d_covariance() const {
        if (ghk) return ghk->d_covariance();
        Matrix result(dims, dims);
        for (Int i = 0; valid() && i < dims; ++i) {
            const Int next = (i + 1) % dims;
            const double half = 0.5 * sum(by_rho[i]);
            result(i, i) += (0.5 * sum(by_log_sd[i]) - half * next_rho[i]) * inverse_sd[i] * inverse_sd[i];
            result(next, next) -= half * next_rho[i] * inverse_sd[next] * inverse_sd[next];
            result(i, next) += half * inverse_sd[i] * inverse_sd[next];
            result(next, i) += half * inverse_sd[i] * inverse_sd[next];
        }
        return result;
    }
};

}  // namespace bayeschoice
