#include "choice/effects.hpp"

void bayeschoice::EffectsAdjoint::run() const {
    EffectsTile<EffectsAdjoint> tile(*this);
    std::vector<Tile> bar(size), inner(size * size), own_pulls_bar(size), sums(entries, Tile::of(0));
    const Tile density_bar = Tile::of(log_density_bar());
    for (Int first = 0; first < people; first += Tile::width) {
        tile.begin(first);
        for (Int i = 0; i < size; ++i) {
            for (Int j = 0; j < i; ++j) tile.factor[i * size + j] = tile.read(factors.data, i * size + j);
            tile.reciprocals[i] = Tile::of(1) / tile.read(factors.data, i * size + i, 1);
            bar[i] = tile.read(effects_bar.data, i) - density_bar * tile.read(effects.data, i);
        }
        tile.solve(tile.centres.data());
        tile.solve(bar.data());

        // The precision's cotangent is -R^-T inner R^-1.
        for (Int i = 0; i < size; ++i) {
            tile.write(bar[i], x_bar.data, i);
            const Tile shifted = tile.centres[i] + tile.read(x.data, i);
            for (Int j = 0; j <= i; ++j)
                inner[j * size + i] = inner[i * size + j] = shifted * bar[j] + bar[i] * tile.centres[j];
            inner[i * size + i] = inner[i * size + i] + density_bar;
        }
        for (Int i = 0; i < size; ++i) tile.solve_transposed(&inner[i], size);
        for (Int i = 0; i < size; ++i) tile.solve_transposed(&inner[i * size]);

        tile.solve_transposed(bar.data());
        std::fill(own_pulls_bar.begin(), own_pulls_bar.end(), Tile::of(0));
        for (Int e = 0; e < entries; ++e) {
            const Int row = rows(e), column = columns(e);
            own_pulls_bar[row] = own_pulls_bar[row] + Tile::of(loadings(e)) * bar[column];
            Tile slope = sums[e] + tile.pulls[row] * bar[column];
            for (Int k = 0; k < size; ++k) slope = slope - tile.loaded[row * size + k] * inner[k * size + column];
            sums[e] = slope;
        }
        for (Int i = 0; i < size; ++i) tile.write(own_pulls_bar[i], pulls_bar.data, i);
    }
    for (Int e = 0; e < entries; ++e) loadings_bar(e) = sums[e].total();
}
