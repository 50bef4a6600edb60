#include "maths/predictors.hpp"
#include "maths/shifts.hpp"
#include "allocation/unused_goods.hpp"

namespace bayeschoice {

// One block of households. Each stage returns its log-likelihood and leaves its unweighted slopes in the members.
class TwoStageBlock {
   public:
    Vec d_kappa, d_spread, d_power;

    TwoStageBlock(const TwoStageLikelihood& op, Predictors<TwoStageLikelihood>& predictors)
        : goods(op.goods), per_kappa(1 / op.kappa()), per_spread(1 / op.spread()), log_kappa(std::log(op.kappa())),
          power(op.power()), log_slope(std::log(op.power() / op.spread())), baseline(predictors.value.data()),
          log_g(baseline + goods), d_baseline(predictors.slope.data()), d_log_g(d_baseline + goods),
          orderings(log_orderings(goods)), unused(goods), position(goods), first(goods), second(goods), third(goods),
          fourth(goods), fifth(goods) {}

    // The total: its density where it is positive, and F(0) where it is not. Sets the slopes.
    Vec first_stage(Vec total) {
        std::vector<Vec>&z = first, &odds = second, &bend = third;
        const Mask positive = total > 0.0;
        const Vec log_total = log(select(positive, total, splat(1.0)));
        const Vec amount = select(positive, exp(power * log_total), splat(0.0));
        const Vec u = (log_g[goods] - amount) * per_spread;
        Vec top = splat(-infinity);
        for (Int k = 0; k < goods; ++k) top = max(z[k] = log_g[k] + baseline[k] * per_kappa + u, top);
        top = min(top, splat(0.0));  // the logistic terms are held divided by exp(top), so that they cannot all vanish

        const Vec unit = exp_no_overflow(top);
        Vec product = splat(1.0), linear = {}, hazard = {};
        for (Int k = 0; k < goods; ++k) {
            const Mask above = z[k] > 0.0;
            const Vec scaled = exp_no_overflow(-abs(z[k] - top)), small = scaled * unit, inverse = 1.0 / (1.0 + small);
            product *= 1.0 + small;
            linear += max(z[k], splat(0.0));
            hazard += odds[k] = select(above, inverse, scaled * inverse);
            bend[k] = odds[k] * select(above, small * inverse, inverse);
        }

        const Vec per_hazard = select(positive, 1.0 / hazard, splat(0.0));
        Vec d_u = {};
        d_kappa = splat(0.0);
        for (Int k = 0; k < goods; ++k) {
            d_u += d_log_g[k] = bend[k] * per_hazard - odds[k] * unit;
            d_baseline[k] = d_log_g[k] * per_kappa;
            d_kappa -= d_baseline[k] * baseline[k] * per_kappa;
        }
        d_log_g[goods] = d_u * per_spread;
        d_spread = -(d_u * u + select(positive, splat(1.0), splat(0.0))) * per_spread;
        d_power = select(positive, 1.0 / power + log_total * (1.0 - d_u * amount * per_spread), splat(0.0));
        return log(select(positive, hazard, splat(1.0)) / product) - linear +
               select(positive, top + log_slope + (power - 1.0) * log_total, splat(0.0));
    }

    // The shares, given a positive total. Adds to the slopes.
    Vec second_stage(const std::vector<Vec>& share) {
        std::vector<Vec>&log_a = first, &a = second, &g = third, &filled = fourth, &d_log_a = fifth;
        const Vec zero = splat(0.0), one = splat(1.0);
        Vec used = {}, width = {}, value = {}, top = splat(-infinity);
        for (Int k = 0; k < goods; ++k) {
            const Mask uses = share[k] > 0.0;
            log_a[k] = -baseline[k] * per_kappa;
            g[k] = filled[k] = zero;
            if (!any(uses)) continue;
            g[k] = select(uses, exp(log_g[k]), zero);
            const Vec relative = select(uses, share[k] / g[k], zero), satiation = log1p(relative);
            filled[k] = relative / (1.0 + relative);
            log_a[k] += satiation * per_kappa;
            used += select(uses, one, zero);
            width += share[k] + g[k];
            value += select(uses, log_a[k] - log_g[k] - satiation, zero);
            top = select(uses, max(log_a[k], top), top);
        }
        const Mask any_used = used > 0.0;
        top = select(any_used, top, zero);
        width = select(any_used, width, one);

        Vec sum_a = select(any_used, zero, one);
        for (Int k = 0; k < goods; ++k) {
            a[k] = exp(log_a[k] - top);
            sum_a += select(share[k] > 0.0, a[k], zero);
        }
        const Vec log_sum_a = top + log(sum_a), per_sum_a = 1.0 / sum_a, per_width = 1.0 / width;
        for (Int k = 0; k < goods; ++k) {
            a[k] *= per_sum_a;
            log_a[k] -= log_sum_a;
            d_log_a[k] = zero;
        }

        Vec q = one, constant = {}, pull = used;
        for (int lane = 0; lane < lanes; ++lane) {
            const Int in_use = static_cast<Int>(used[lane]);
            if (in_use == 0) continue;
            Int count = 0;
            for (Int k = 0; k < goods; ++k) {
                unused.rate[count] = a[k][lane];
                unused.log_rate[count] = log_a[k][lane];
                position[count] = k;
                count += !(share[k][lane] > 0.0);
            }
            double log_factor, slopes = 0;
            q[lane] = unused.probability(count, in_use, log_factor);
            constant[lane] = log_factor + orderings[in_use] - (in_use - 1) * log_kappa;
            for (Int i = 0; i < count; ++i) slopes += d_log_a[position[i]][lane] = unused.slope[i];
            pull[lane] += slopes;
        }

        d_kappa -= select(any_used, used - 1.0, zero) * per_kappa;
        for (Int k = 0; k < goods; ++k) {
            const Mask uses = share[k] > 0.0;
            const Vec slope = select(uses, 1.0 - pull * a[k], d_log_a[k]) * per_kappa;
            d_baseline[k] -= slope;
            d_log_g[k] += select(uses, filled[k] * (1.0 - slope) - 1.0 + g[k] * per_width, zero);
            d_kappa -= slope * log_a[k];  // the slopes sum to 0, so the shift of log_a does no harm
        }
        return value - used * log_sum_a + log(width) + log(q) + constant;
    }

   private:
    const Int goods;
    const double per_kappa, per_spread, log_kappa, power, log_slope;
    const Vec *baseline, *log_g;  // the budget's predictor follows the last log_g
    Vec *d_baseline, *d_log_g;
    const std::vector<double> orderings;
    UnusedGoods unused;
    std::vector<Int> position;
    std::vector<Vec> first, second, third, fourth, fifth;  // scratch, which each stage names for itself
};

}  // namespace bayeschoice

void bayeschoice::TwoStageLikelihood::run() const {
    require(goods >= 1 && goods <= UnusedGoods::most_goods, "shares has the wrong shape");
    Predictors<TwoStageLikelihood> predictors(*this, 2 * goods + 1);
    TwoStageBlock stages(*this, predictors);
    std::vector<Vec> share(goods);
    Vec sum_value = {}, sum_kappa = {}, sum_spread = {}, sum_power = {};
    for (Int first = 0; first < cases; first += lanes) {
        const Block block(first, cases);
        const auto case_of = [&](int lane) { return lane < block.count ? first + lane : -1; };
        predictors.evaluate(block);
        add_offsets(*this, predictors.value, case_of);
        for (Int k = 0; k < goods; ++k) share[k] = block.read(&shares(k, 0));
        Vec value = stages.first_stage(block.read(totals.data));
        value += stages.second_stage(share);
        block.write(pointwise.data, value);

        const Vec weight = block.weights(weights.data);
        sum_value += weight * value;
        sum_kappa += weight * stages.d_kappa;
        sum_spread += weight * stages.d_spread;
        sum_power += weight * stages.d_power;
        for (Vec& slope : predictors.slope) slope *= weight;
        predictors.accumulate();
        write_d_offsets(*this, predictors.slope, case_of);
    }
    total() = sum(sum_value);
    d_kappa() = sum(sum_kappa);
    d_spread() = sum(sum_spread);
    d_power() = sum(sum_power);
    predictors.write_gradient();
}
