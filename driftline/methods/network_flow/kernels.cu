// The primal-dual iteration for CUDA: the twin of _kernels.py and _estimate.py, which explain the
// mathematics. _cuda.py puts the constants of _steps.py in front of this file and launches it.
//
// Tables are row-major with `width` columns. Neighbouring threads take neighbouring columns, so all
// accesses coalesce. No kernel uses atomics, so a run is repeatable. Offsets into tables are 64-bit.

typedef long long Offset;
typedef unsigned int Index;
typedef unsigned short Step;  // The upper half of a float.

#define KERNEL extern "C" __global__ void
#define FOR_COLUMNS(j) for (int j = threadIdx.x; j < width; j += blockDim.x)

__device__ inline Offset at(Offset row, int width, int column) { return row * width + column; }
__device__ inline float widen(Step step) { return __uint_as_float((unsigned int)step << 16); }
__device__ inline Step narrow(float step) { return (Step)(__float_as_uint(step) >> 16); }
__device__ inline float flushed(float x) { return fabsf(x) > TINY ? x : 0.0f; }
__device__ inline float safe_log(float x) { return logf(fmaxf(x, TINY)); }
__device__ inline float safe_exp(float x) { return expf(fminf(fmaxf(x, -69.0f), 69.0f)); }

// Nearly the geometric mean, as in lanes.py.
__device__ inline float between(float a, float b) {
    return __uint_as_float((__float_as_uint(a) + __float_as_uint(b)) >> 1);
}

__device__ inline float demand(float w, float price, float alpha) {
    if (alpha == 1.0f) return w / fmaxf(price, TINY);
    return w > 0.0f ? safe_exp((safe_log(w) - safe_log(price)) / alpha) : 0.0f;
}

__device__ inline float spending(float w, float t, float alpha) {
    return alpha == 1.0f ? w : w * safe_exp((1.0f - alpha) * safe_log(t));
}

__device__ inline float utility(float w, float t, float alpha) {
    if (fabsf(1.0f - alpha) > NEARLY_LOG) return spending(w, t, alpha) / (1.0f - alpha);
    const float x = safe_log(t), bent = (1.0f - alpha) * x;
    return w * x * (1.0f + bent * (0.5f + bent / 6.0f));
}

// Replace a and b by their sums over the block. Every thread gets the same bits, so all branch alike.
__device__ inline void sum_over_block(float& a, float& b) {
    __shared__ float partial[2][BLOCK / WARP];
    for (int distance = WARP / 2; distance > 0; distance /= 2) {
        a += __shfl_xor_sync(0xffffffffu, a, distance);
        b += __shfl_xor_sync(0xffffffffu, b, distance);
    }
    if (blockDim.x == WARP) return;
    if (threadIdx.x % WARP == 0) {
        partial[0][threadIdx.x / WARP] = a;
        partial[1][threadIdx.x / WARP] = b;
    }
    __syncthreads();
    a = b = 0.0f;
    for (int warp = 0; warp < blockDim.x / WARP; ++warp) {
        a += partial[0][warp];
        b += partial[1][warp];
    }
    __syncthreads();
}

__device__ inline float net_outflow(int width, Offset u, int j, const Offset* first_out, const Offset* first_in,
                                    const Index* entering, const float* F) {
    float net = 0.0f;
    for (Offset e = first_out[u]; e < first_out[u + 1]; ++e) net += F[at(e, width, j)];
    for (Offset i = first_in[u]; i < first_in[u + 1]; ++i) net -= F[at(entering[i], width, j)];
    return net;
}

// One block an edge: step, project onto the capacity by Newton's method on the price, and relax.
KERNEL update_edges(int width, const Index* tail, const Index* head, const float* capacity, float* __restrict__ F,
                    const Step* __restrict__ tau, const float* __restrict__ Y, float* price, float rho,
                    float tolerance) {
    const Offset e = blockIdx.x;
    float* flow = F + at(e, width, 0);
    const Step* step = tau + at(e, width, 0);
    const float *from = Y + at(tail[e], width, 0), *to = Y + at(head[e], width, 0);
    const float c = capacity[e], mu = price[e];
    float shift = 0.0f;
    for (int round = 0; round < PROJECTION_STEPS; ++round) {
        float load = 0.0f, slope = 0.0f;
        FOR_COLUMNS(j) {
            const float t = widen(step[j]), z = flow[j] + t * (from[j] - to[j] - mu) - t * shift;
            load += fmaxf(z, 0.0f);
            slope += z > 0.0f ? t : 0.0f;
        }
        sum_over_block(load, slope);
        const float before = shift;
        shift = slope > 0.0f ? fmaxf(shift + (load - c) / slope, -mu) : -mu;
        if (shift == before || fabsf(load - c) <= tolerance * c) break;
    }
    FOR_COLUMNS(j) {
        const float old = flow[j], t = widen(step[j]), z = old + t * (from[j] - to[j] - mu) - t * shift;
        flow[j] = flushed(old + rho * (fmaxf(z, 0.0f) - old));
    }
    __syncthreads();  // Every thread has read the old price.
    if (threadIdx.x == 0) price[e] = mu + shift;
}

// The root of y = v + s demand(y).
__device__ inline float dual_prox(float v, float s, float w, float alpha) {
    if (w == 0.0f) return fmaxf(v, 0.0f);
    if (alpha == 1.0f) {
        const float half = 0.5f * (fabsf(v) + sqrtf(v * v + 4.0f * s * w));
        return v > 0.0f ? half : s * w / fmaxf(half, TINY);
    }
    const float a = safe_log(s) + safe_log(w) / alpha, size = safe_log(fabsf(v));
    float x = a * alpha / (1.0f + alpha);
    x = v > 0.0f ? fmaxf(x, size) : fminf(x, alpha * (a - size));
    for (int round = 0; round < NEWTON_STEPS; ++round) {
        const float own = safe_exp(x), asked = safe_exp(a - x / alpha);
        const float left = own + fmaxf(-v, 0.0f), right = asked + fmaxf(v, 0.0f);
        x -= logf(left / right) / (own / left + asked / (alpha * right));
    }
    return safe_exp(x);
}

// One block a node. It gathers its edges' rows, where the CPU has each edge add to its two ends.
KERNEL update_nodes(int width, const Offset* first_out, const Offset* first_in, const Index* entering,
                    const float* __restrict__ F, float* __restrict__ Y, const float* sigma, float* __restrict__ net,
                    const float* weight, const float* cap, int capped, float alpha, float rho, float lead) {
    const Offset u = blockIdx.x;
    FOR_COLUMNS(j) {
        const Offset i = at(u, width, j);
        const float now = net_outflow(width, u, j, first_out, first_in, entering, F);
        const float y = Y[i], s = sigma[i];
        const float v = y - s * (now + lead * (now - net[i]));
        float next = dual_prox(v, s, weight[i], alpha);
        if (capped) next = fmaxf(fminf(next, v + s * cap[i]), 0.0f);
        net[i] = now;
        Y[i] = flushed(y + rho * (next - y));
    }
}

// Bellman-Ford in place, one block for WARP columns, with no return to the host between sweeps. The
// warps walk through the nodes side by side. A warp may read a distance that another is lowering:
// either value is the cost of a real route, and the next sweep, after the barrier, sees the change.
// A node passes on no saving below the share `slack` of its cost.
template <class Real>
__device__ inline void sweep_until_settled(int width, int nodes, const Offset* first_out, const Index* head,
                                           const bool* transit, const Real* toll, const Offset* ends,
                                           volatile Real* D, volatile int* stamps, Real slack) {
    const int j = blockIdx.x * WARP + threadIdx.x % WARP, warp = threadIdx.x / WARP, warps = blockDim.x / WARP;
    const bool mine = j < width;
    const Offset end = mine ? ends[j] : -1;
    volatile int* changed_in = stamps + at(blockIdx.x, nodes, 0);
    for (int u = warp; u < nodes; u += warps) {
        if (mine) D[at(u, width, j)] = u == end ? 0.0f : FAR;
        changed_in[u] = 0;
    }
    __syncthreads();
    for (int sweep = 1;; ++sweep) {
        int changed = 0;
        for (int step = warp; mine && step < nodes; step += warps) {
            const int u = sweep % 2 ? step : nodes - 1 - step;
            Real best = FAR;
            for (Offset e = first_out[u]; e < first_out[u + 1]; ++e) {
                const Index v = head[e];
                if (changed_in[v] < sweep - 1 || !(transit[v] || v == end)) continue;
                const Real cost = D[at(v, width, j)] + toll[e];
                if (cost < best) best = cost;
            }
            if (best >= FAR) continue;
            const Real old = D[at(u, width, j)];
            if (best < old) D[at(u, width, j)] = best;
            if (best + slack * best < old) {
                changed_in[u] = sweep;
                changed = 1;
            }
        }
        if (!__syncthreads_or(changed)) return;
    }
}

// For the estimate of the gap.
KERNEL shortest(int width, int nodes, const Offset* first_out, const Index* head, const bool* transit,
                const float* toll, const Offset* ends, float* D, int* stamps, float slack) {
    sweep_until_settled(width, nodes, first_out, head, transit, toll, ends, D, stamps, slack);
}

// For the bound of the certificate.
KERNEL shortest_exactly(int width, int nodes, const Offset* first_out, const Index* head, const bool* transit,
                        const double* toll, const Offset* ends, double* D, int* stamps) {
    sweep_until_settled(width, nodes, first_out, head, transit, toll, ends, D, stamps, 0.0);
}

// One warp for WARP columns and one of `slices` runs of nodes. The host adds the slices' sums.
KERNEL measure(int width, int nodes, int slices, const Offset* first_out, const float* toll, const float* F,
               const float* Y, const float* D, const float* net, const float* weight, const float* cap, int capped,
               float alpha, float* sums) {
    const Offset slice = blockIdx.x % slices;
    const int j = blockIdx.x / slices * WARP + threadIdx.x;
    if (j >= width) return;
    float sum[SUMS] = {};
    for (Offset u = slice * nodes / slices; u < (slice + 1) * nodes / slices; ++u) {
        const Offset i = at(u, width, j);
        const float d = D[i] < FAR ? D[i] : 0.0f, y = Y[i], w = weight[i], out = net[i];
        const float most = capped ? cap[i] : FAR;
        const float best = fminf(demand(w, d, alpha), most);
        const float asked = fminf(demand(w, y > 0.0f ? y : d, alpha), most);
        const float offer = fminf(fmaxf(out, OFFER * asked), fminf(asked / OFFER, most));
        const float miss = fabsf(out - asked), modest = fminf(best, asked);
        float paid = 0.0f;
        for (Offset e = first_out[u]; e < first_out[u + 1]; ++e) paid += toll[e] * F[at(e, width, j)];
        sum[SURPLUS] += utility(w, best, alpha) - d * best;
        sum[UTILITY] += utility(w, offer, alpha) - d * (offer - out);
        sum[SPENDING] += spending(w, modest, alpha);
        sum[TRAFFIC] += modest;
        sum[ROUTING] += paid - d * out;
        sum[DEMAND] += fmaxf(d, y) * miss * fminf(DEMAND_ERROR + 0.5f * miss / fmaxf(asked, TINY), 1.0f);
        sum[REPAIR] += d * fabsf(offer - out);
    }
    for (int row = 0; row < SUMS; ++row) sums[at(slice * SUMS + row, width, j)] = sum[row];
}

// The step refresh, in three launches. Between the first and the last, `sigma` holds each node's `money`.
KERNEL refresh_nodes(int width, float* Y, const float* D, float* sigma, const float* weight, const float* cap,
                     int capped, float alpha, const float* column) {
    FOR_COLUMNS(j) {
        const float pull = column[at(PULL, width, j)];
        const Offset i = at(blockIdx.x, width, j);
        const float d = D[i], y = d < FAR ? (1.0f - pull) * Y[i] + pull * d : 0.0f, price = fmaxf(y, d);
        const float t = fminf(demand(weight[i], price, alpha), capped ? cap[i] : FAR);
        Y[i] = y;
        sigma[i] = spending(weight[i], t, alpha) + column[at(MEAN_SPENDING, width, j)];
    }
}

// Whether the block of LANES columns from `first` on has flow on an edge, or a column for which the edge is no
// detour. The pointers are to the edge's row of F, to its two ends' rows of D and to the row of DETOUR.
__device__ inline bool is_awake(int first, float toll, float reach, const float* flow, const float* here,
                                const float* there, const float* longest) {
    for (int j = first; j < first + LANES; ++j) {
        const bool allowed = here[j] > 0.0f && there[j] < reach;
        if (flow[j] > 0.0f || (allowed && toll + there[j] - here[j] < longest[j] * toll)) return true;
    }
    return false;
}

// A block that sleeps gets no steps. Unlike on the CPU, it keeps its place in the tables.
KERNEL refresh_edges(int width, const Index* tail, const Index* head, const float* capacity, const bool* transit,
                     const float* toll, const float* F, Step* tau, const float* Y, const float* D,
                     const float* money, const float* column, int blend) {
    const Offset e = blockIdx.x;
    const float reach = transit[head[e]] ? FAR : TINY;
    FOR_COLUMNS(j) {
        const Offset i = at(e, width, j), u = at(tail[e], width, j), v = at(head[e], width, j);
        if (!is_awake(j - j % LANES, toll[e], reach, F + (i - j), D + (u - j), D + (v - j),
                      column + at(DETOUR, width, 0))) {
            tau[i] = 0;
            continue;
        }
        const float here = D[u], there = D[v], level = column[at(PRICE_LEVEL, width, j)];
        const float own = fmaxf(Y[u], here) + level;
        const float scale = fmaxf(own, fmaxf(Y[v], fminf(there, here)) + level);
        const float near = column[at(NEAR, width, j)] * own;
        const float closeness = near / (near + fmaxf(toll[e] + there - here, 0.0f));
        const float share = column[at(FLOOR, width, j)] * closeness;
        const float least = fminf(share * money[u] / scale, FLOOR_LIMIT * capacity[e]);
        float t = column[at(GAIN, width, j)] * (F[i] + least) / scale;
        if (blend && tau[i]) t = between(fmaxf(t, TINY), widen(tau[i]) * column[at(GAIN_CHANGE, width, j)]);
        tau[i] = narrow(here > 0.0f && there < reach ? fmaxf(t, TINY) : 0.0f);
    }
}

KERNEL refresh_duals(int width, const Offset* first_out, const Offset* first_in, const Index* entering,
                     const Step* tau, const float* D, float* sigma) {
    const Offset u = blockIdx.x;
    FOR_COLUMNS(j) {
        const Offset i = at(u, width, j);
        float steps = 0.0f;
        for (Offset e = first_out[u]; e < first_out[u + 1]; ++e) steps += widen(tau[at(e, width, j)]);
        for (Offset k = first_in[u]; k < first_in[u + 1]; ++k) steps += widen(tau[at(entering[k], width, j)]);
        sigma[i] = steps > 0.0f && D[i] > 0.0f ? DUAL_STEP / steps : 0.0f;
    }
}
