// The linear algebra of a decision network (see network.py), for a vector of types of agent at a time.
#include "maths/simd.hpp"

namespace bayeschoice {

using Vecs = std::vector<Vec>;

BAYESCHOICE_INLINE Vec inverse_or_zero(Vec x) { return select(x > 0.0, 1.0 / x, splat(0.0)); }

inline Vec inner(const Vecs& x, const Vecs& y) {
    Vec total = splat(0.0);
    for (std::size_t i = 0; i < x.size(); ++i) total += x[i] * y[i];
    return total;
}

// Solves x - step(x) = b by GMRES, until the residual's length is within `goal` or the basis is full.
template <class Step>
Vecs gmres(const Step& step, Vecs b, Vec goal) {
    const std::size_t size = b.size(), longest = std::min<std::size_t>(size, 300);
    std::vector<Vecs> basis, triangle;
    Vecs cosine, sine, left{sqrt(inner(b, b))};
    Vec length = left[0];
    while (basis.size() < longest && any(abs(left.back()) > goal)) {
        // A lane that has finished takes zeros from here on, which leave its answer alone.
        const Vec unit = select(abs(left.back()) > goal, inverse_or_zero(length), splat(0.0));
        for (Vec& entry : b) entry *= unit;
        basis.push_back(b);
        step(b);
        for (std::size_t i = 0; i < size; ++i) b[i] = basis.back()[i] - b[i];

        Vecs column;
        for (const Vecs& earlier : basis) {
            const Vec overlap = inner(earlier, b);
            for (std::size_t i = 0; i < size; ++i) b[i] -= overlap * earlier[i];
            column.push_back(overlap);
        }
        length = sqrt(inner(b, b));
        for (std::size_t i = 0; i < cosine.size(); ++i) {
            const Vec upper = column[i], lower = column[i + 1];
            column[i] = cosine[i] * upper + sine[i] * lower;
            column[i + 1] = cosine[i] * lower - sine[i] * upper;
        }
        const Vec pivot = sqrt(column.back() * column.back() + length * length);
        cosine.push_back(column.back() * inverse_or_zero(pivot));
        sine.push_back(length * inverse_or_zero(pivot));
        column.back() = pivot;
        triangle.push_back(std::move(column));
        left.push_back(-sine.back() * left.back());
        left[left.size() - 2] *= cosine.back();
    }
    Vecs x(size, splat(0.0));
    for (std::size_t k = basis.size(); k-- > 0;) {
        const Vec amount = left[k] * inverse_or_zero(triangle[k][k]);
        for (std::size_t i = 0; i < k; ++i) left[i] -= amount * triangle[k][i];
        for (std::size_t i = 0; i < size; ++i) x[i] += amount * basis[k][i];
    }
    return x;
}

// The rows of a (types, ...) array that one block of lanes covers. Spare lanes repeat the last type.
struct Block {
    Int first, count;

    Block(Int first, Int types) : first(first), count(std::min<Int>(lanes, types - first)) {}

    Vec read(const View<const double>& array, Int column) const {
        const Int width = array.shape[1] * array.shape[2];
        Vec x;
        for (int lane = 0; lane < lanes; ++lane) x[lane] = array[(first + std::min<Int>(lane, count - 1)) * width + column];
        return x;
    }
    void write(const View<double>& array, Int column, Vec x) const {
        const Int width = array.shape[1] * array.shape[2];
        for (int lane = 0; lane < count; ++lane) array[(first + lane) * width + column] = x[lane];
    }
};

// Holds J, the discounted transitions under given choice probabilities, and solves with I - J and its transpose.
// One pass over the nodes in order is exact but for the links that point ahead. So only the nodes that those reach,
// the cuts, are left for GMRES: 62 of them in the fleet model, and none over a finite horizon.
struct Network {
    const Int nodes, actions;
    const Int *action_starts, *link_starts, *target, *ends_period;
    const double* chance;
    std::vector<Int> node_links, cuts;
    Vecs slope;  // J at each link, but zero for a link from a node to itself
    Vecs stay;   // 1 / (1 - J[node, node])

    template <class Op>
    explicit Network(const Op& op)
        : nodes(op.nodes), actions(op.actions), action_starts(op.action_starts.data), link_starts(op.link_starts.data),
          target(op.target.data), ends_period(op.ends_period.data), chance(op.chance.data), node_links(nodes + 1),
          slope(op.links), stay(nodes) {
        std::vector<char> is_cut(nodes);
        for (Int node = 0; node <= nodes; ++node) node_links[node] = link_starts[action_starts[node]];
        for (Int node = 0; node < nodes; ++node) {
            for (Int link = node_links[node]; link < node_links[node + 1]; ++link) {
                if (target[link] > node) is_cut[target[link]] = 1;
            }
            if (is_cut[node]) cuts.push_back(node);
        }
    }

    // The expectation of x over where an action leads.
    BAYESCHOICE_INLINE Vec ahead(Int action, const Vec* x) const {
        Vec total = splat(0.0);
        for (Int link = link_starts[action]; link < link_starts[action + 1]; ++link) {
            total += chance[link] * x[target[link]];
        }
        return total;
    }

    // The transpose of `ahead`.
    BAYESCHOICE_INLINE void spread(Int action, Vec amount, Vec* x) const {
        for (Int link = link_starts[action]; link < link_starts[action + 1]; ++link) {
            x[target[link]] += chance[link] * amount;
        }
    }

    // Sets a node's row of J, and gives its diagonal.
    BAYESCHOICE_INLINE Vec set_row(Int node, const Vec* probability, double discount) {
        Vec own = splat(0.0);
        Vec* const row = slope.data();
        for (Int action = action_starts[node]; action < action_starts[node + 1]; ++action) {
            const Vec weight = probability[action] * (ends_period[action] ? discount : 1.0);
            for (Int link = link_starts[action]; link < link_starts[action + 1]; ++link) {
                row[link] = weight * chance[link];
                if (__builtin_expect(target[link] == node, 0)) {
                    own += row[link];
                    row[link] = splat(0.0);
                }
            }
        }
        stay[node] = 1.0 / (1.0 - own);
        return own;
    }

    // x = b + J x for each node in turn; a null b is zero.
    void pull(const Vec* b, Vec* x) const {
        const Vec *const row = slope.data(), *const scale = stay.data();
        const Int *const ends = node_links.data() + 1, *const to = target;
        for (Int node = 0, link = 0, count = nodes; node < count; ++node) {
            Vec total = b ? b[node] : splat(0.0);
            for (const Int end = ends[node]; link < end; ++link) total += row[link] * x[to[link]];
            x[node] = total * scale[node];
        }
    }

    // The transposed pass. It empties `waiting` into x, and leaves there what the links that point ahead carried.
    void push(Vec* waiting, Vec* x) const {
        const Vec *const row = slope.data(), *const scale = stay.data();
        const Int *const starts = node_links.data(), *const to = target;
        for (Int node = nodes - 1, link = starts[nodes] - 1; node >= 0; --node) {
            const Vec amount = waiting[node] * scale[node];
            waiting[node] = splat(0.0);
            if (x) x[node] += amount;
            for (const Int start = starts[node]; link >= start; --link) waiting[to[link]] += row[link] * amount;
        }
    }

    Vecs at_cuts(const Vecs& x) const {
        Vecs found(cuts.size());
        for (std::size_t i = 0; i < cuts.size(); ++i) found[i] = x[cuts[i]];
        return found;
    }

    void set_cuts(Vecs& x, const Vecs& values) const {
        for (std::size_t i = 0; i < cuts.size(); ++i) x[cuts[i]] = values[i];
    }

    // Solves (I - J) x = b until the residual has shrunk by the factor `shrink`.
    void solve(const Vecs& b, Vecs& x, Vec shrink) const {
        std::fill(x.begin(), x.end(), splat(0.0));
        pull(b.data(), x.data());
        const Vecs residual = at_cuts(x);
        const auto step = [&](Vecs& values) {
            set_cuts(x, values);
            pull(nullptr, x.data());
            values = at_cuts(x);
        };
        set_cuts(x, gmres(step, residual, shrink * sqrt(inner(residual, residual))));
        pull(b.data(), x.data());
    }

    // Solves (I - J)' x = b to nearly full precision, using b up. Gives the lanes in which that failed.
    Mask solve_transposed(Vecs& b, Vecs& x) const {
        const auto step = [&](Vecs& values) {
            set_cuts(b, values);
            push(b.data(), nullptr);
            values = at_cuts(b);
        };
        const Vec goal = 1e-12 * sqrt(inner(b, b));
        std::fill(x.begin(), x.end(), splat(0.0));
        push(b.data(), x.data());
        Vecs residual = at_cuts(b);
        for (int restart = 0;; ++restart) {
            const Vec length = sqrt(inner(residual, residual));
            if (!any(length > goal) || restart == 50) return ~(length <= goal);
            const Vecs carried = gmres(step, residual, 0.5 * goal);
            set_cuts(b, carried);
            push(b.data(), x.data());
            for (std::size_t i = 0; i < cuts.size(); ++i) residual[i] += b[cuts[i]] - carried[i];
        }
    }
};

BAYESCHOICE_INLINE Vec unless(Mask failed, Vec x) {
    return select(failed, splat(std::numeric_limits<double>::quiet_NaN()), x);
}

}  // namespace bayeschoice
