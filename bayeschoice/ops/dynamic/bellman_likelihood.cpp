#include "dynamic/bellman.hpp"

void bayeschoice::BellmanLikelihood::run() const {
    Bellman model(*this);
    Vecs &surprise = model.log_probability, &value_bar = model.residual, &adjoint = model.change;  // storage reused
    Vecs utility_bar(slots);
    for (Int first = 0; first < types; first += lanes) {
        const Block block(first, types);
        Mask failed = model.solve_block(utility, block);
        const auto each_cell = [&](auto&& visit) {
            for (int lane = 0; lane < block.count; ++lane) {
                for (Int cell = type_starts(first + lane); cell < type_starts(first + lane + 1); ++cell) visit(cell, lane);
            }
        };
        each_cell([&](Int cell, int lane) { pointwise(cell) = model.log_probability[taken(cell)][lane]; });

        // An action's surprise is how often it was taken less how often it was expected: the slope of the total in its
        // worth. The one adjoint solve adds what that worth does to the choices of all earlier periods.
        std::fill(surprise.begin(), surprise.end(), splat(0.0));
        std::fill(value_bar.begin(), value_bar.end(), splat(0.0));
        each_cell([&](Int cell, int lane) { surprise[taken(cell)][lane] += weights(cell); });
        for (Int node = 0; node < nodes; ++node) {
            Vec visits = splat(0.0);
            for (Int action = action_starts(node); action < action_starts(node + 1); ++action) visits += surprise[action];
            if (!any(abs(visits) > 0.0)) continue;
            for (Int action = action_starts(node); action < action_starts(node + 1); ++action) {
                surprise[action] -= visits * model.probability[action];
                model.spread(action, surprise[action] * (ends_period(action) ? discount() : 1.0), value_bar.data());
            }
        }
        failed |= model.solve_transposed(value_bar, adjoint);

        std::fill(utility_bar.begin(), utility_bar.end(), splat(0.0));
        Vec discount_bar = splat(0.0);
        for (Int node = 0; node < nodes; ++node) {
            for (Int action = action_starts(node); action < action_starts(node + 1); ++action) {
                const Vec bar = surprise[action] + adjoint[node] * model.probability[action];
                for (Int part = 0; part < width; ++part) utility_bar[parts(action, part)] += bar;
                if (ends_period(action)) discount_bar += bar * model.ahead(action, model.value.data());
            }
        }
        for (Int slot = 0; slot < slots; ++slot) block.write(d_utility, slot, unless(failed, utility_bar[slot]));
        for (int lane = 0; lane < block.count; ++lane) d_discount() += unless(failed, discount_bar)[lane];
        each_cell([&](Int cell, int lane) {
            if (failed[lane]) pointwise(cell) = std::numeric_limits<double>::quiet_NaN();
            if (weights(cell) != 0.0) total() += weights(cell) * pointwise(cell);
        });
    }
}
