// The simulator of Geweke, Hajivassiliou and Keane on fixed quasi-random draws, in logs, with its exact derivative.
#include "maths/normal.hpp"
#include "maths/small_matrix.hpp"
namespace bayeschoice {

class Ghk {
    // One variable in one draw: its standardised limits and value, and the derivatives that the way back needs.
    struct Step {
        Vec low, high, value, log_p_by_low, log_p_by_high, value_by_low, value_by_high;
    };
    Int dims, draws;
    Matrix factor;
    View<const double> uniforms;
    std::vector<Step> steps;
    std::vector<Vec> shares, d_value, d_factor;

    // Draws from the standard normal between the step's limits, and gives the log of their probability.
    static Vec truncate(Step& step, double point, bool value_wanted) {
        if (any((step.low != -infinity) | ~(step.high > -30.0))) return truncate_in_logs(step, point, value_wanted);
        const Vec probability = normal_cdf(step.high), density = normal_pdf(step.high);
        step.log_p_by_high = density / probability;
        step.log_p_by_low = step.value = step.value_by_low = step.value_by_high = Vec{};
        if (value_wanted) {
            step.value = normal_quantile(point * probability);
            step.value_by_high = point * density / normal_pdf(step.value);
        }
        return log(probability);
    }

    static Vec truncate_in_logs(Step& step, double point, bool value_wanted) {
        const Mask mirrored = step.low > -step.high;  // the lower tail is where the digits are
        const Vec near = select(mirrored, -step.low, step.high), far = select(mirrored, -step.high, step.low);
        const Vec u = select(mirrored, splat(1 - point), splat(point));
        const bool two_sided = any(far > -infinity);
        Vec by_near, by_far = {}, ratio = {};
        const Vec log_near = normal_log_cdf(near, by_near);
        Vec log_p = log_near;
        if (two_sided) {
            ratio = exp_no_overflow(normal_log_cdf(far, by_far) - log_near);
            by_far = select(ratio > 0.0, by_far * ratio, Vec{});  // both are now densities over cdf(near)
            log_p += log1p(-ratio);
        }
        const Vec inverse = 1.0 / (1.0 - ratio);
        step.log_p_by_low = -select(mirrored, by_near, by_far) * inverse;
        step.log_p_by_high = select(mirrored, by_far, by_near) * inverse;
        step.value = step.value_by_low = step.value_by_high = Vec{};
        if (value_wanted) {
            const Vec log_below = log_near + log(u + (1.0 - u) * ratio);
            const Vec value = normal_quantile_of_logs(log_below, log(1.0 - exp_no_overflow(log_below)));
            const Vec stretch = exp(log_near - normal_log_pdf(value));
            step.value = select(mirrored, -value, value);
            step.value_by_low = (1 - point) * select(mirrored, by_near, by_far) * stretch;
            step.value_by_high = point * select(mirrored, by_far, by_near) * stretch;
        }
        return log_p;
    }

public:
    // `uniforms` is (draws, at least dims - 1), strictly between 0 and 1.
    Ghk(const Matrix& factor, const View<const double>& uniforms)
        : dims(factor.rows), draws(uniforms.shape[0]), factor(factor), uniforms(uniforms), steps(draws * dims),
          shares(draws), d_value(dims), d_factor(dims * dims) {
        require(draws > 0 && uniforms.shape[1] >= dims - 1, "uniforms has the wrong shape");
    }

    Vec log_probability(const Vec* lower, const Vec* upper) {
        std::fill(shares.begin(), shares.end(), Vec{});
        for (Int i = 0; i < dims; ++i)  // outermost, so that the processor can overlap the draws
            for (Int draw = 0; draw < draws; ++draw) {
                Step* path = &steps[draw * dims];
                Vec shift = {};
                for (Int j = 0; j < i; ++j) shift += factor(i, j) * path[j].value;
                path[i].low = (lower[i] - shift) / factor(i, i);
                path[i].high = (upper[i] - shift) / factor(i, i);
                shares[draw] += truncate(path[i], i + 1 < dims ? uniforms(draw, i) : 0.5, i + 1 < dims);
            }
        Vec peak = shares[0], total = {};
        for (Vec share : shares) peak = max(peak, share);
        for (Vec& share : shares) total += share = exp_no_overflow(share - peak);
        for (Vec& share : shares) share /= total;
        Mask empty = peak == -infinity;
        for (Int i = 0; i < dims; ++i) empty |= lower[i] >= upper[i];
        return select(empty, splat(-infinity), peak + log(total / double(draws)));
    }

    // Derivatives of weight * log P for the last call; those for the covariance add up.
    void slopes(Vec weight, Vec* d_lower, Vec* d_upper) {
        const auto counted = [&](Vec x) { return select(weight != 0.0, x, Vec{}); };
        const auto finite = [](Vec x) { return select(abs(x) < infinity, x, Vec{}); };
        std::fill_n(d_lower, dims, Vec{});
        std::fill_n(d_upper, dims, Vec{});
        for (Int draw = 0; draw < draws; ++draw) {
            const Step* path = &steps[draw * dims];
            const Vec share = weight * shares[draw];
            std::fill(d_value.begin(), d_value.end(), Vec{});
            for (Int i = dims - 1; i >= 0; --i) {
                const Step& step = path[i];
                const double inverse = 1 / factor(i, i);
                const Vec by_low = counted(share * step.log_p_by_low + d_value[i] * step.value_by_low) * inverse;
                const Vec by_high = counted(share * step.log_p_by_high + d_value[i] * step.value_by_high) * inverse;
                d_lower[i] += by_low;
                d_upper[i] += by_high;
                d_factor[i * dims + i] -= by_low * finite(step.low) + by_high * finite(step.high);
                for (Int j = 0; j < i; ++j) {
                    d_factor[i * dims + j] -= (by_low + by_high) * finite(path[j].value);
                    d_value[j] -= (by_low + by_high) * factor(i, j);
                }
            }
        }
    }

    // Carries the factor's derivative back through the Cholesky decomposition (Murray, 2016).
    Matrix d_covariance() const {
        Matrix summed(dims, dims);
        for (Int cell = 0; cell < dims * dims; ++cell) summed.cells[cell] = sum(d_factor[cell]);
        Matrix middle = factor.transposed() * summed;
        for (Int i = 0; i < dims; ++i)
            for (Int j = 0; j <= i; ++j) middle(j, i) = middle(i, j) = 0.5 * middle(i, j);
        const Matrix inverse = factor.lower_inverse();
        return inverse.transposed() * middle * inverse;
    }
};

}  // namespace bayeschoice
