// Trusts its positions, as no real kernel may.
void bayeschoice::Careless::run() const {
    const volatile Int end = write() + 1;
    result(end - 1) = values(read());
}
