#include "maths/predictors.hpp"
#include "maths/shifts.hpp"

void bayeschoice::MDCEVLikelihood::run() const {
    require(goods >= 1, "quantities has the wrong shape");
    enum { gamma_profile, alpha_profile, power_profile };
    const Vec zero = splat(0.0), one = splat(1.0);
    const double per_scale = 1 / scale(), log_scale = std::log(scale());
    const std::vector<double> orderings = log_orderings(goods);
    Predictors<MDCEVLikelihood> predictors(*this, 2 * goods);
    const Vec *baseline = predictors.value.data(), *satiation = baseline + goods;
    Vec *d_baseline = predictors.slope.data(), *d_satiation = d_baseline + goods;

    struct Good {
        Mask uses;
        Vec curvature, alpha;  // 1 - alpha, and alpha
        Vec fullness, filled;  // log(x / gamma + 1), and x / (x + gamma)
        Vec room;              // price / c
        Vec utility, odds;
    };
    std::vector<Good> all(goods);
    Vec sum_value = {}, sum_scale = {}, sum_alpha[2] = {};

    for (Int first = 0; first < cases; first += lanes) {
        const Block block(first, cases);
        const auto case_of = [&](int lane) { return lane < block.count ? first + lane : -1; };
        predictors.evaluate(block);
        add_offsets(*this, predictors.value, case_of);
        Vec used = {}, room = {}, value = {}, top = splat(-infinity);
        for (Int k = 0; k < goods; ++k) {
            Good& good = all[k];
            const Vec x = block.read(&quantities(k, 0)), log_price = block.read(&log_prices(k, 0));
            good.uses = x > 0.0;
            good.utility = baseline[k] - log_price;
            Vec log_curvature, log_gamma = zero;
            if (k < outside() || profile() == gamma_profile) {
                const double alpha = k < outside() ? outside_alpha() : inside_alpha();
                good.curvature = splat(1 - alpha);
                log_curvature = splat(std::log1p(-alpha));
                if (k >= outside()) log_gamma = satiation[k];
            } else {
                const Vec log_alpha = min(satiation[k], zero) - log1p(exp_no_overflow(-abs(satiation[k])));
                log_curvature = log_alpha - satiation[k];
                good.curvature = exp_no_overflow(log_curvature);
                good.alpha = 1.0 - good.curvature;
                if (profile() == power_profile) good.utility += log_alpha;
            }
            good.fullness = good.filled = good.room = zero;
            if (any(good.uses)) {
                const Vec relative = select(good.uses, x * exp(-log_gamma), zero);
                good.fullness = k < outside() ? log(select(good.uses, x, one)) : log1p(relative);
                good.filled = relative / (1.0 + relative);
                good.utility -= good.curvature * good.fullness;
                const Vec log_c = log_curvature - log_gamma - good.fullness;
                room += good.room = select(good.uses, exp(log_price - log_c), zero);
                // The budget settles the quantity of the first good in use, whose price therefore divides the density.
                value += select(good.uses, log_c + good.utility * per_scale - select(used > 0.0, zero, log_price), zero);
                used += select(good.uses, one, zero);
            }
            top = max(good.utility *= per_scale, top);
        }

        Vec sum_odds = {};
        for (Good& good : all) sum_odds += good.odds = exp_no_overflow(good.utility - top);
        const Vec free = max(used - 1.0, zero);
        room = select(used > 0.0, room, one);
        value += log(room) - used * (top + log(sum_odds)) - free * log_scale;
        for (int lane = 0; lane < lanes; ++lane) value[lane] += orderings[static_cast<Int>(used[lane])];
        block.write(pointwise.data, value);

        const Vec weight = block.weights(weights.data), pull = used / sum_odds, per_room = 1.0 / room;
        sum_value += weight * value;
        sum_scale -= weight * free * per_scale;
        for (Int k = 0; k < goods; ++k) {
            const Good& good = all[k];
            const Vec counted = select(good.uses, one, zero), d_log_c = weight * (counted - good.room * per_room);
            const Vec d_utility = d_baseline[k] = weight * (counted - pull * good.odds) * per_scale;
            const Vec d_log_curvature = d_log_c - d_utility * good.curvature * good.fullness;
            sum_scale -= d_utility * (good.utility - top);
            if (k < outside()) {
                sum_alpha[0] -= d_log_curvature;
            } else if (profile() == gamma_profile) {
                sum_alpha[1] -= d_log_curvature;
                d_satiation[k] = d_utility * good.curvature * good.filled - d_log_c * (1.0 - good.filled);
            } else {
                d_satiation[k] = -d_log_curvature * good.alpha;
                if (profile() == power_profile) d_satiation[k] += d_utility * good.curvature;
            }
        }
        predictors.accumulate();
        write_d_offsets(*this, predictors.slope, case_of);
    }
    total() = sum(sum_value);
    d_scale() = sum(sum_scale);
    d_outside_alpha() = sum(sum_alpha[0]) / (1 - outside_alpha());
    d_inside_alpha() = sum(sum_alpha[1]) / (1 - inside_alpha());
    predictors.write_gradient();
}
