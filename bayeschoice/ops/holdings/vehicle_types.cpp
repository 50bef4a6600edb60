#include "maths/predictors.hpp"

void bayeschoice::VehicleTypes::run() const {
    require(kinds > 0 && (bars == 0 || bars == equations), "offsets_bar has the wrong shape");
    Predictors<VehicleTypes> utility(*this, counts * kinds);
    std::vector<Vec> offset(equations);
    for (Int first = 0; first < cases; first += lanes) {
        const Block block(first, cases);
        const Vec weight = block.weights(weights.data), own_count = block.read(count_of.data);
        utility.evaluate(block);
        std::fill(offset.begin(), offset.end(), Vec{});
        Vec term = {};
        for (Int count = 0; count < counts; ++count) {
            const Vec* value = &utility.value[count * kinds];
            Vec* slope = &utility.slope[count * kinds];
            const Mask own = own_count == double(count);
            Vec peak = value[0], mass = {}, vehicles = {};
            for (Int kind = 1; kind < kinds; ++kind) peak = max(peak, value[kind]);
            for (Int kind = 0; kind < kinds; ++kind) mass += slope[kind] = exp_no_overflow(value[kind] - peak);
            const Vec log_sum = peak + log(mass);
            for (Int e = 0; e < equations; ++e) offset[e] += strength() * loadings(e, count) * log_sum;
            for (Int kind = 0; kind < kinds; ++kind) {
                const Vec number = select(own, block.read(&held(kind, 0)), Vec{});
                term += number * (value[kind] - log_sum);
                vehicles += number;
            }
            if (!bars) continue;
            Vec bar = {};
            for (Int e = 0; e < equations; ++e) bar += loadings(e, count) * block.weights(&offsets_bar(e, 0));
            d_strength() += sum(bar * log_sum);
            const Vec pull = total_bar() * weight, by_share = (strength() * bar - pull * vehicles) / mass;
            for (Int kind = 0; kind < kinds; ++kind)
                slope[kind] = by_share * slope[kind] + pull * select(own, block.read(&held(kind, 0)), Vec{});
        }
        if (bars) utility.accumulate();
        for (Int e = 0; e < equations; ++e) block.write(&offsets(e, 0), offset[e]);
        block.write(pointwise.data, term);
        total() += sum(weight * term);
    }
    utility.write_gradient();
}
