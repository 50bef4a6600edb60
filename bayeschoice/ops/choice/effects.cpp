#include "choice/effects.hpp"

void bayeschoice::Effects::run() const {
    EffectsTile<Effects> tile(*this);
    std::vector<Tile>& factor = tile.factor;
    for (Int first = 0; first < people; first += Tile::width) {
        tile.begin(first);
        for (Int i = 0; i < size; ++i)
            for (Int j = 0; j <= i; ++j) factor[i * size + j] = Tile::of(i == j);
        for (Int e = 0; e < entries; ++e) {
            const Int i = columns(e);
            const Tile loading = Tile::of(loadings(e));
            for (Int j = 0; j <= i; ++j) factor[i * size + j] = factor[i * size + j] + loading * tile.loaded[rows(e) * size + j];
        }

        Tile determinant = Tile::of(1), squares = Tile::of(0);
        for (Int j = 0; j < size; ++j)
            for (Int i = j; i < size; ++i) {
                Tile rest = factor[i * size + j];
                for (Int k = 0; k < j; ++k) rest = rest - factor[i * size + k] * factor[j * size + k];
                if (i == j) {
                    for (Vec& part : rest.part) part = sqrt(part);
                    tile.reciprocals[j] = Tile::of(1) / rest;
                    determinant = determinant * rest;
                }
                factor[i * size + j] = i == j ? rest : rest * tile.reciprocals[j];
                tile.write(factor[i * size + j], factors.data, i * size + j);
            }

        Tile* own = tile.centres.data();
        tile.solve(own);
        for (Int i = 0; i < size; ++i) own[i] = own[i] + tile.read(x.data, i);
        tile.solve_transposed(own);
        for (Int i = 0; i < size; ++i) {
            tile.write(own[i], effects.data, i);
            squares = squares + own[i] * own[i];
        }
        for (Vec& part : determinant.part) part = log(part);
        log_density() -= 0.5 * squares.total() + determinant.total();
    }
}
