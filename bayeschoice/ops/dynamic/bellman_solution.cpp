#include "dynamic/bellman.hpp"

void bayeschoice::BellmanSolution::run() const {
    Bellman model(*this);
    for (Int first = 0; first < types; first += lanes) {
        const Block block(first, types);
        const Mask failed = model.solve_block(utility, block);
        for (Int node = 0; node < nodes; ++node) block.write(value, node, unless(failed, model.value[node]));
        for (Int action = 0; action < actions; ++action) {
            block.write(probability, action, unless(failed, model.probability[action]));
        }
    }
}
