void bayeschoice::BlockProduct::run() const {
    for (Int i = 0; i < size; ++i) {
        double* __restrict sums = product.data + i * people;
        for (Int j = 0; j < size; ++j) {
            const double* __restrict entries = blocks.data + (i * size + j) * people;
            const double* __restrict values = vectors.data + j * people;
            for (Int person = 0; person < people; ++person) sums[person] += entries[person] * values[person];
        }
    }
}
