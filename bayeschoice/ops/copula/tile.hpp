// Sixteen doubles that act as one number. A long formula on one Vec leaves the processor waiting for each result in
// turn; on a Tile every step has several independent Vecs to overlap.
#include "maths/normal.hpp"

namespace bayeschoice::copula {

using bayeschoice::abs, bayeschoice::exp, bayeschoice::log, bayeschoice::max, bayeschoice::min, bayeschoice::store;
using bayeschoice::mills_ratio, bayeschoice::normal_lower_quantile_of_log;

constexpr int tile_rows = 16, tile_width = tile_rows / lanes;  // likelihood.py packs 16 cases to a tile

#define BAYESCHOICE_EACH _Pragma("GCC unroll 4") for (int i = 0; i < tile_width; ++i)

struct Tile {
    Vec at[tile_width];

    Tile() = default;
    BAYESCHOICE_INLINE Tile(double x) { BAYESCHOICE_EACH at[i] = splat(x); }
};

struct TileMask {
    Mask at[tile_width];
};

#define BAYESCHOICE_TILEWISE(Result, signature, formula) \
    signature {                                          \
        Result result;                                   \
        BAYESCHOICE_EACH result.at[i] = formula;         \
        return result;                                   \
    }
#define BAYESCHOICE_OPERATOR(Result, op) \
    BAYESCHOICE_TILEWISE(Result, BAYESCHOICE_INLINE Result operator op(const Tile& x, const Tile& y), \
                         x.at[i] op y.at[i])
#define BAYESCHOICE_CHEAP(signature, formula) BAYESCHOICE_TILEWISE(Tile, BAYESCHOICE_INLINE Tile signature, formula)
// One copy of each long function keeps the compile short.
#define BAYESCHOICE_COSTLY(signature, formula) \
    BAYESCHOICE_TILEWISE(Tile, __attribute__((noinline)) inline Tile signature, formula)

BAYESCHOICE_OPERATOR(Tile, +)
BAYESCHOICE_OPERATOR(Tile, -)
BAYESCHOICE_OPERATOR(Tile, *)
BAYESCHOICE_OPERATOR(Tile, /)
BAYESCHOICE_OPERATOR(TileMask, <)
BAYESCHOICE_OPERATOR(TileMask, >)
BAYESCHOICE_OPERATOR(TileMask, ==)
BAYESCHOICE_CHEAP(operator-(const Tile& x), -x.at[i])
BAYESCHOICE_CHEAP(load_tile(const double* from), load(from + i * lanes))
BAYESCHOICE_CHEAP(select(const TileMask& where, const Tile& yes, const Tile& no), where.at[i] ? yes.at[i] : no.at[i])
BAYESCHOICE_CHEAP(max(const Tile& x, const Tile& y), max(x.at[i], y.at[i]))
BAYESCHOICE_CHEAP(min(const Tile& x, const Tile& y), min(x.at[i], y.at[i]))
BAYESCHOICE_CHEAP(abs(const Tile& x), abs(x.at[i]))
BAYESCHOICE_COSTLY(exp(const Tile& x), exp(x.at[i]))
BAYESCHOICE_COSTLY(log(const Tile& x), log(x.at[i]))
BAYESCHOICE_COSTLY(mills_ratio(const Tile& x), mills_ratio(x.at[i]))
BAYESCHOICE_COSTLY(normal_lower_quantile_of_log(const Tile& x), normal_lower_quantile_of_log(x.at[i]))

BAYESCHOICE_INLINE Vec fold(const Tile& x) {
    Vec total = {};
    BAYESCHOICE_EACH total += x.at[i];
    return total;
}
BAYESCHOICE_INLINE void store(double* to, const Tile& x) { BAYESCHOICE_EACH store(to + i * lanes, x.at[i]); }

}  // namespace bayeschoice::copula

#undef BAYESCHOICE_EACH
#undef BAYESCHOICE_TILEWISE
#undef BAYESCHOICE_OPERATOR
#undef BAYESCHOICE_CHEAP
#undef BAYESCHOICE_COSTLY
