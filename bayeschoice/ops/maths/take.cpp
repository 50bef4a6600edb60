void bayeschoice::Take::run() const {
    for (Int i = 0; i < picked; ++i) result(i) = scales(i) * values(index(i));
}
