// log P(lower < x < upper) for one, two or three standard normals, to about 1e-9 of P however small it is.
// Plackett's sums serve while their error is small beside P. Otherwise one variable is integrated out in logs.
#include <type_traits>

#include "normal/log_concave.hpp"
#include "normal/plackett.hpp"
namespace bayeschoice {

template <int dims>
class Box;

template <>
class Box<1> {
public:
    Vec log_probability(const Vec* lower, const Vec* upper) const { return normal_log_interval(lower[0], upper[0]); }

    Vec scaled_probability(const Vec* lower, const Vec* upper, Vec log_scale) const {
        if (any((log_scale > 300.0) | (lower[0] != -infinity))) return exp(log_scale + log_probability(lower, upper));
        return exp_no_overflow(log_scale) * normal_cdf(upper[0]);
    }
};

template <int dims>
class Box {
    static constexpr int rest = dims - 1;
    static constexpr double least_trusted = 1e-11;  // of P squared over the product of the margins

    // The others, in cyclic order, given one variable.
    struct Given {
        double rho[rest], inverse_sd[rest];
        Box<rest> box;
    };
    Given given[dims];
    std::conditional_t<dims == 2, plackett::Bivariate, plackett::Trivariate> orthant;

    template <int>
    friend class Box;

    void condition(int on, Vec x, const Vec* lower, const Vec* upper, Vec* new_lower, Vec* new_upper) const {
        for (int k = 0; k < rest; ++k) {
            new_lower[k] = (lower[(on + 1 + k) % dims] - given[on].rho[k] * x) * given[on].inverse_sd[k];
            new_upper[k] = (upper[(on + 1 + k) % dims] - given[on].rho[k] * x) * given[on].inverse_sd[k];
        }
    }

    // Inclusion and exclusion over the corners. In doubles a limit of 40 is the same as an infinite one.
    Vec by_corners(const Vec* lower, const Vec* upper, Vec& margins) const {
        int open = 0;
        for (int i = 0; i < dims; ++i) open |= !any(lower[i] != -infinity) << i;
        Vec probability = {}, limit[dims];
        for (int corner = (1 << dims) - 1; corner >= 0; --corner) {  // the last has the largest margins
            if (corner & open) continue;
            double sign = 1;
            for (int i = 0; i < dims; ++i) {
                limit[i] = min(max(corner >> i & 1 ? lower[i] : upper[i], splat(-40.0)), splat(40.0));
                if (corner >> i & 1) sign = -sign;
            }
            probability += sign * orthant.cdf(limit, margins);
        }
        return probability;
    }

    __attribute__((noinline)) double by_integration(const Vec* all_lower, const Vec* all_upper, int lane) const {
        Vec lower[dims], upper[dims];
        int tightest = 0;
        double least = infinity;
        for (int i = 0; i < dims; ++i) {
            lower[i] = splat(all_lower[i][lane]);
            upper[i] = splat(all_upper[i][lane]);
            const double margin = normal_log_interval(lower[i][0], upper[i][0]);
            if (!(margin > -infinity)) return margin;
            if (margin < least) least = margin, tightest = i;
        }
        const auto log_f = [&](Vec x) {
            Vec new_lower[rest], new_upper[rest];
            condition(tightest, x, lower, upper, new_lower, new_upper);
            return normal_log_pdf(x) + given[tightest].box.log_probability(new_lower, new_upper);
        };
        return log_concave::log_integral(log_f, lower[tightest][0], upper[tightest][0], dims == 2 ? 1e-10 : 1e-9);
    }

    // The digits of such a log are in the complement.
    __attribute__((noinline)) Vec log_cdf_near_one(const Vec* upper) const {
        const Vec beyond[] = {max(-upper[0], splat(-40.0)), max(-upper[1], splat(-40.0))};
        Vec margins;
        return log1p(orthant.cdf(beyond, margins) - normal_cdf(beyond[0]) - normal_cdf(beyond[1]));
    }

public:
    Box() = default;

    // With three variables, rho[i] is the correlation between the two other than i.
    explicit Box(const double* rho) {
        for (int on = 0; on < dims; ++on) {
            Given& one = given[on];
            for (int k = 0; k < rest; ++k) {
                one.rho[k] = dims == 2 ? rho[0] : rho[(on + 2 - k) % 3];
                one.inverse_sd[k] = 1 / std::sqrt((1 - one.rho[k]) * (1 + one.rho[k]));
            }
            if constexpr (dims == 3) {
                const double partial = (rho[on] - one.rho[0] * one.rho[1]) * one.inverse_sd[0] * one.inverse_sd[1];
                one.box = Box<2>(&partial);
            }
        }
        if constexpr (dims == 2) orthant = plackett::Bivariate(rho[0]);
        if constexpr (dims == 3) orthant = plackett::Trivariate(rho);
    }

    // False for correlations that are singular as far as doubles can tell.
    bool regular() const {
        for (const Given& one : given) {
            if (!(one.inverse_sd[0] < 1e7)) return false;
            if constexpr (dims == 3)
                if (!one.box.regular()) return false;
        }
        return true;
    }

    Vec log_probability(const Vec* lower, const Vec* upper) const {
        Vec margins = {};
        const Vec probability = by_corners(lower, upper, margins);
        Mask trusted = (probability * probability > least_trusted * margins) & (probability > 1e-140);
        for (int i = 0; i < dims; ++i) trusted &= lower[i] < upper[i];
        Vec result = log(select(trusted, probability, splat(1.0)));
        if constexpr (dims == 2) {
            const Mask sure = (probability > 1 - 1e-6) & (lower[0] == -infinity) & (lower[1] == -infinity);
            if (any(sure)) result = select(sure, log_cdf_near_one(upper), result);
        }
        if (__builtin_expect(any(~trusted), 0))
            for (int lane = 0; lane < lanes; ++lane)
                if (!trusted[lane]) result[lane] = by_integration(lower, upper, lane);
        return result;
    }

    // exp(log_scale) * P, with an error that is small beside the result or beside 1, as a derivative needs.
    Vec scaled_probability(const Vec* lower, const Vec* upper, Vec log_scale) const {
        Vec margins = {};
        const Vec scale = exp(log_scale);
        Vec result = scale * by_corners(lower, upper, margins);
        const Vec yardstick = max(result * result, splat(1.0));
        const Mask trusted = (yardstick > least_trusted * margins * scale * scale) & (scale < 1e140);
        if (__builtin_expect(any(~trusted), 0))
            for (int lane = 0; lane < lanes; ++lane)
                if (!trusted[lane]) result[lane] = std::exp(log_scale[lane] + by_integration(lower, upper, lane));
        return result;
    }

    // Derivatives of log P with respect to the limits, and to each variable's correlation with the next in the cycle.
    // A limit's is the mass on that face of the box, and a correlation's the mass on the edges where two faces meet.
    void slopes(const Vec* lower, const Vec* upper, Vec log_p, Vec* d_lower, Vec* d_upper, Vec* d_rho) const {
        for (int on = 0; on < dims; ++on) {
            d_lower[on] = d_upper[on] = d_rho[on] = Vec{};
            for (int sign = -1; sign <= 1; sign += 2) {
                const Vec limit = sign > 0 ? upper[on] : lower[on];
                const Mask counts = (abs(limit) < infinity) & (log_p > -infinity);
                if (!any(counts)) continue;
                const Vec x = select(counts, limit, Vec{});
                const Vec log_ratio = select(counts, normal_log_pdf(x) - log_p, splat(-infinity));
                Vec new_lower[rest], new_upper[rest];
                condition(on, x, lower, upper, new_lower, new_upper);
                const Vec face = given[on].box.scaled_probability(new_lower, new_upper, log_ratio);
                (sign > 0 ? d_upper : d_lower)[on] = double(sign) * face;
                if (dims == 3 || on == 0) d_rho[on] += double(sign) * edges(on, log_ratio, new_lower, new_upper);
            }
        }
    }

private:
    // The signed mass where a face, whose own limits are given, meets the faces of the next variable.
    Vec edges(int on, Vec log_ratio, const Vec* lower, const Vec* upper) const {
        Vec mass = {};
        for (int sign = -1; sign <= 1; sign += 2) {
            const Vec limit = sign > 0 ? upper[0] : lower[0];
            const Mask finite = abs(limit) < infinity;
            if (!any(finite)) continue;
            const Vec log_scale = log_ratio + normal_log_pdf(limit);
            if constexpr (dims == 3) {
                Vec last_lower, last_upper;
                given[on].box.condition(0, select(finite, limit, Vec{}), lower, upper, &last_lower, &last_upper);
                mass += double(sign) * Box<1>().scaled_probability(&last_lower, &last_upper, log_scale);
            } else {
                mass += double(sign) * exp(log_scale);
            }
        }
        return mass * given[on].inverse_sd[0];
    }
};

}  // namespace bayeschoice
