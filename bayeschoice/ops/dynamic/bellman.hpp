// Solves the logit Bellman equation on a decision network by Newton's method, which here is policy iteration and so
// converges from any start.
#include "dynamic/network.hpp"

namespace bayeschoice {

struct Bellman : Network {
    const View<const Int> parts;
    const double discount;
    std::vector<Int> runs;  // where each run of nodes starts; no node needs the new value of another in its run
    std::vector<Int> early;  // nodes whose value a sweep reads before it has updated them
    Vecs utility, value, probability, log_probability, change, residual;

    static constexpr Int longest_run = 32;
    static constexpr int most_steps = 100;

    template <class Op>
    explicit Bellman(const Op& op)
        : Network(op), parts(op.parts), discount(op.discount()), utility(op.slots), value(nodes), probability(actions),
          log_probability(actions), change(nodes), residual(nodes) {
        early = cuts;
        for (Int node = 0; node < nodes; ++node) {
            bool breaks = runs.empty() || node - runs.back() == longest_run, loops = false;
            const Int start = runs.empty() ? 0 : runs.back();
            for (Int link = node_links[node]; link < node_links[node + 1]; ++link) {
                breaks |= (target[link] >= start) & (target[link] < node);
                loops |= target[link] == node;
            }
            if (breaks) runs.push_back(node);
            if (loops) early.push_back(node);
        }
        runs.push_back(nodes);
    }

    // Updates the values of one run, in stages, so that its exponentials and logarithms overlap in the processor.
    void update(Int first, Int last) {
        Vec best[longest_run], total[longest_run], log_total[longest_run];
        Vec *const share = probability.data(), *const log_share = log_probability.data();
        const Int width = parts.shape[1];
        for (Int node = first; node < last; ++node) {
            const Int begin = action_starts[node], end = action_starts[node + 1];
            Vec top = splat(-infinity);
            for (Int action = begin; action < end; ++action) {
                Vec worth = (ends_period[action] ? discount : 1.0) * ahead(action, value.data());
                for (Int part = 0; part < width; ++part) worth += utility[parts[action * width + part]];
                log_share[action] = worth;
                top = max(top, worth);
            }
            for (Int action = begin; action < end; ++action) log_share[action] -= top;
            best[node - first] = top;
        }
        for (Int action = action_starts[first], end = action_starts[last]; action < end; ++action) {
            share[action] = exp_no_overflow(log_share[action]);
        }
        for (Int node = first; node < last; ++node) {
            Vec added = splat(0.0);
            for (Int action = action_starts[node]; action < action_starts[node + 1]; ++action) added += share[action];
            total[node - first] = added;
        }
        for (Int i = 0; i < last - first; ++i) log_total[i] = log(total[i]);
        for (Int node = first; node < last; ++node) {
            const Vec scale = 1.0 / total[node - first], shift = log_total[node - first];
            for (Int action = action_starts[node], end = action_starts[node + 1]; action < end; ++action) {
                share[action] *= scale;
                log_share[action] -= shift;
            }
            const Vec updated = best[node - first] + shift;
            change[node] = updated - value[node];
            value[node] = updated;
            residual[node] = set_row(node, share, discount) * change[node];
        }
    }

    // Solves for one block of types. Gives the lanes that did not converge.
    Mask solve_block(const View<const double>& utilities, const Block& block) {
        for (std::size_t slot = 0; slot < utility.size(); ++slot) utility[slot] = block.read(utilities, slot);
        std::fill(value.begin(), value.end(), splat(0.0));
        for (int step = 0;; ++step) {
            for (std::size_t run = 0; run + 1 < runs.size(); ++run) update(runs[run], runs[run + 1]);

            Vec error = splat(0.0), size = splat(0.0), poison = splat(0.0);
            for (Int node : early) {
                error = max(error, abs(change[node]));
                size = max(size, abs(value[node]));
            }
            for (Vec x : value) poison += 0.0 * x;  // NaN once any value is not finite
            // Large values cannot be settled beyond their rounding, of which each further step allows a little more.
            const Vec tolerance = min(1e-11 + 1e-15 * (1 + step) * size, splat(1e-6)) + poison;
            const Mask too_coarse = 1e-16 * size > tolerance;  // such values can stand still by rounding alone
            if (!any(error > tolerance) || step == most_steps) return ~(error <= tolerance) | too_coarse;

            for (Int node = 0; node < nodes; ++node) {
                for (Int link = node_links[node]; link < node_links[node + 1]; ++link) {
                    if (target[link] > node) residual[node] += slope[link] * change[target[link]];
                }
            }
            // Rough steps do while the policy is still far off. If they have not led home, take exact ones.
            const Vec rough = max(min(0.01 * error, splat(0.01)), 0.03 * tolerance / error);
            solve(residual, change, step < 12 ? rough : splat(1e-12));
            for (Int node = 0; node < nodes; ++node) value[node] += change[node];
        }
    }
};

}  // namespace bayeschoice
