// Dense algebra on covariances of a few rows, for the work that a kernel does once for many cases.
namespace bayeschoice {

struct Matrix {
    Int rows, columns;
    std::vector<double> cells;

    Matrix(Int rows, Int columns) : rows(rows), columns(columns), cells(rows * columns) {}

    // The mean of a square array and its transpose, so that a gradient with respect to it is symmetric.
    static Matrix symmetric(const double* square, Int size) {
        Matrix result(size, size);
        for (Int i = 0; i < size; ++i)
            for (Int j = 0; j < size; ++j) result(i, j) = 0.5 * (square[i * size + j] + square[j * size + i]);
        return result;
    }

    double& operator()(Int i, Int j) { return cells[i * columns + j]; }
    double operator()(Int i, Int j) const { return cells[i * columns + j]; }

    Matrix transposed() const {
        Matrix result(columns, rows);
        for (Int i = 0; i < rows; ++i)
            for (Int j = 0; j < columns; ++j) result(j, i) = (*this)(i, j);
        return result;
    }

    Matrix operator*(const Matrix& right) const {
        Matrix result(rows, right.columns);
        for (Int i = 0; i < rows; ++i)
            for (Int k = 0; k < columns; ++k)
                for (Int j = 0; j < right.columns; ++j) result(i, j) += (*this)(i, k) * right(k, j);
        return result;
    }

    // Becomes its lower Cholesky factor. False if it is not finite and positive definite.
    bool factorise() {
        Matrix& self = *this;
        for (Int j = 0; j < rows; ++j)
            for (Int i = j; i < rows; ++i) {
                double rest = self(i, j);
                for (Int k = 0; k < j; ++k) rest -= self(i, k) * self(j, k);
                if (i == j && !(rest > 0 && rest < infinity)) return false;
                if (i > j) self(j, i) = 0;
                self(i, j) = i == j ? std::sqrt(rest) : rest / self(j, j);
            }
        return true;
    }

    // The inverse of a lower triangular matrix.
    Matrix lower_inverse() const {
        Matrix result(rows, rows);
        for (Int j = 0; j < rows; ++j)
            for (Int i = j; i < rows; ++i) {
                double rest = i == j;
                for (Int k = j; k < i; ++k) rest -= (*this)(i, k) * result(k, j);
                result(i, j) = rest / (*this)(i, i);
            }
        return result;
    }
};

}  // namespace bayeschoice
