#include "copula/tau.hpp"

void bayeschoice::CopulaConditional::run() const {
    const double theta = copula::theta_of(family(), turns(), tau()).value;
    for (Int first = 0; first < residuals; first += copula::tile_rows) {
        const Int count = std::min<Int>(copula::tile_rows, residuals - first);
        double by_row[copula::tile_rows] = {};
        std::copy_n(&residual(first), count, by_row);
        const copula::Tile z = copula::load_tile(by_row);
        for (Int row = 0; row < indices; ++row) {
            store(by_row, copula::conditional(family(), turns(), probit(), index(row), z, theta).value);
            std::copy_n(by_row, count, &log_h(row, first));
        }
    }
}
