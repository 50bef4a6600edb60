void bayeschoice::Linear::run() const {
    constexpr Int tile = 1024;  // a tile of the product stays in the nearest cache while the terms pass
    for (Int first = 0; first < rows; first += tile) {
        const Int count = std::min(tile, rows - first);
        double* __restrict sums = &product(first);
        for (Int term = 0; term < terms; ++term) {
            const double* __restrict column = &columns(term, first);
            const double coefficient = coefficients(term);
            for (Int row = 0; row < count; ++row) sums[row] += coefficient * column[row];
        }
    }
}
