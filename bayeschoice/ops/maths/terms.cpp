void bayeschoice::Terms::run() const {
    for (Int row = 0; row < rows; ++row) result(row) = terms(row);
}
