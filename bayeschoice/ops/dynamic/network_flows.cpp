#include "dynamic/network.hpp"

void bayeschoice::NetworkFlows::run() const {
    Network network(*this);
    Vecs share(actions), mass(nodes), next(nodes), counted(tallies), adds(tallies * outcomes), added(outcomes);

    // Takes `next` through one period, counting the actions on the way.
    const auto advance = [&] {
        mass.swap(next);
        std::fill(next.begin(), next.end(), splat(0.0));
        std::fill(counted.begin(), counted.end(), splat(0.0));
        for (Int pass = 0, moved = 1; moved; ++pass) {
            require(pass <= 64, "a period never ends");
            moved = 0;
            for (Int node = nodes - 1; node >= 0; --node) {
                const Vec here = mass[node];
                if (!any(here != 0.0)) continue;
                mass[node] = splat(0.0);
                moved = 1;
                for (Int action = action_starts(node); action < action_starts(node + 1); ++action) {
                    const Vec flow = here * share[action];
                    counted[tally(action)] += flow;
                    network.spread(action, flow, ends_period(action) ? next.data() : mass.data());
                }
            }
        }
    };

    // Averaging over a long, geometrically weighted future leaves only a steady state unchanged, and reaches it in a
    // few rounds even where the chain is periodic or has more than one. Gives the lanes in which it did not.
    const auto settle = [&] {
        constexpr double leak = 1e-6, tolerance = 1e-9;
        for (Int node = 0; node < nodes; ++node) network.set_row(node, share.data(), 1.0 - leak);
        for (int round = 0;; ++round) {
            const Vecs before = next;
            const Mask failed = network.solve_transposed(next, mass);
            std::fill(next.begin(), next.end(), splat(0.0));
            for (Int node = 0; node < nodes; ++node) {
                for (Int action = action_starts(node); action < action_starts(node + 1); ++action) {
                    if (ends_period(action)) network.spread(action, leak * mass[node] * share[action], next.data());
                }
            }
            Vec moved = splat(0.0), size = splat(0.0);
            for (Int node = 0; node < nodes; ++node) {
                moved += abs(next[node] - before[node]);
                size += abs(before[node]);
            }
            if (!any(moved > tolerance * size) || round == 30) return failed | ~(moved <= tolerance * size);
        }
    };

    for (Int first = 0; first < types; first += lanes) {
        const Block block(first, types);
        for (Int action = 0; action < actions; ++action) share[action] = block.read(probability, action);
        for (Int node = 0; node < nodes; ++node) next[node] = block.read(start, node);
        for (Int i = 0; i < tallies * outcomes; ++i) adds[i] = block.read(amounts, i);
        Mask failed = {};
        for (Int period = 0; period < periods; ++period) {
            if (settled(period)) failed |= settle();
            advance();
            std::fill(added.begin(), added.end(), splat(0.0));
            for (Int i = 0; i < tallies; ++i) {
                for (Int j = 0; j < outcomes; ++j) added[j] += counted[i] * adds[i * outcomes + j];
            }
            for (Int j = 0; j < outcomes; ++j) block.write(totals, period * outcomes + j, unless(failed, added[j]));
        }
        for (Int node = 0; node < nodes; ++node) block.write(end, node, unless(failed, next[node]));
    }
}
