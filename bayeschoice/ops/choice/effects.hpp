// Small triangular systems for a tile of people at a time. People lie along the last axis, so each step is one loop
// over the tile, which the compiler vectorises, and the tile's matrices stay in the nearest cache.
#include "maths/simd.hpp"

namespace bayeschoice {

struct Tile {
    static constexpr int vectors = 4, width = vectors * lanes;
    Vec part[vectors];

    // Copied vector by vector: the compiler's own copy goes through memory in smaller pieces, and stalls.
    Tile() = default;
    BAYESCHOICE_INLINE Tile(const Tile& other) { *this = other; }
    BAYESCHOICE_INLINE Tile& operator=(const Tile& other) {
        for (int i = 0; i < vectors; ++i) part[i] = other.part[i];
        return *this;
    }

    static Tile of(double value) {
        Tile all;
        for (Vec& one : all.part) one = splat(value);
        return all;
    }
    // Lanes past the last person hold the filler.
    static Tile read(const double* from, Int count, double filler = 0) {
        Tile found;
        if (count == width) {
            for (int i = 0; i < vectors; ++i) found.part[i] = load(from + i * lanes);
        } else {
            for (int i = 0; i < width; ++i) found.part[i / lanes][i % lanes] = i < count ? from[i] : filler;
        }
        return found;
    }
    void write(double* to, Int count) const {
        if (count == width) {
            for (int i = 0; i < vectors; ++i) store(to + i * lanes, part[i]);
        } else {
            for (Int i = 0; i < count; ++i) to[i] = part[i / lanes][i % lanes];
        }
    }
    double total() const { return sum((part[0] + part[1]) + (part[2] + part[3])); }
};

#define BAYESCHOICE_TILE_OPERATOR(op)                                        \
    BAYESCHOICE_INLINE Tile operator op(const Tile& x, const Tile& y) {      \
        Tile result;                                                         \
        for (int i = 0; i < Tile::vectors; ++i) result.part[i] = x.part[i] op y.part[i]; \
        return result;                                                       \
    }
BAYESCHOICE_TILE_OPERATOR(+)
BAYESCHOICE_TILE_OPERATOR(-)
BAYESCHOICE_TILE_OPERATOR(*)
BAYESCHOICE_TILE_OPERATOR(/)

template <class Op>
struct EffectsTile {
    const Op& op;
    const Int size;
    Int first = 0, count = 0;
    std::vector<Tile> factor, reciprocals, loaded, pulls, centres;  // loaded is precision @ L; centres is R^-1 L.T pull

    explicit EffectsTile(const Op& op)
        : op(op), size(op.size), factor(size * size), reciprocals(size), loaded(size * size), pulls(size), centres(size) {}

    Tile read(const double* array, Int entry, double filler = 0) const {
        return Tile::read(array + entry * op.people + first, count, filler);
    }
    void write(const Tile& values, double* array, Int entry) const { values.write(array + entry * op.people + first, count); }

    void begin(Int first_person) {
        first = first_person;
        count = std::min<Int>(Tile::width, op.people - first);
        std::fill(loaded.begin(), loaded.end(), Tile::of(0));
        std::fill(centres.begin(), centres.end(), Tile::of(0));
        for (Int i = 0; i < size; ++i) pulls[i] = read(op.pulls.data, i);
        for (Int e = 0; e < op.entries; ++e) {
            const Int row = op.rows(e), column = op.columns(e);
            const Tile loading = Tile::of(op.loadings(e));
            centres[column] = centres[column] + loading * pulls[row];
            for (Int i = 0; i < size; ++i)
                loaded[i * size + column] = loaded[i * size + column] + loading * read(op.precisions.data, i * size + row);
        }
    }

    // Both solve in place, for a vector whose entries are stride apart.
    void solve(Tile* x, Int stride = 1) const {
        for (Int i = 0; i < size; ++i) {
            Tile rest = x[i * stride];
            for (Int k = 0; k < i; ++k) rest = rest - factor[i * size + k] * x[k * stride];
            x[i * stride] = rest * reciprocals[i];
        }
    }
    void solve_transposed(Tile* x, Int stride = 1) const {
        for (Int i = size - 1; i >= 0; --i) {
            Tile rest = x[i * stride];
            for (Int k = i + 1; k < size; ++k) rest = rest - factor[k * size + i] * x[k * stride];
            x[i * stride] = rest * reciprocals[i];
        }
    }
};

}  // namespace bayeschoice
