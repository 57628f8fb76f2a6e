/* Exact mean value analysis at single-server stations, and nothing else: the limit for the solver's kernels.
 *
 * Sizes come at run time. The stations are padded with idle ones to whole vectors of LANES doubles, since the
 * compiler would not reorder a sum by itself. demand is by class, then by station. */
#include <stdlib.h>
#include <string.h>

typedef double vector __attribute__((vector_size(8 * LANES)));

static inline double sum(vector v) {
#if LANES == 8
    return ((v[0] + v[4]) + (v[2] + v[6])) + ((v[1] + v[5]) + (v[3] + v[7]));
#else
    return (v[0] + v[2]) + (v[1] + v[3]);
#endif
}

static void one_class(long width, const vector *demand, long population, double think_time,
                      double *throughput, vector *queue) {
    vector residence[width];
    memset(residence, 0, sizeof residence);
    double rate = 0;
    for (long jobs = 1; jobs <= population; jobs++) {
        vector total = {think_time};
        for (long i = 0; i < width; i++) {
            residence[i] = demand[i] + rate * (demand[i] * residence[i]);
            total += residence[i];
        }
        rate = jobs / sum(total);
    }
    for (long i = 0; i < width; i++) queue[i] = rate * residence[i];
    *throughput = rate;
}

/* The last class counts fastest. A ring keeps one slab of the lattice: the points for one count of the first class. */
static int many_classes(long width, long classes, const vector *demand, const long *populations,
                        const double *think_time, double *throughput, vector *last) {
    long back[classes], jobs[classes], slab = 1;
    for (long r = classes - 1; r > 0; r--) back[r] = slab, slab *= populations[r] + 1;
    back[0] = 0;
    memset(jobs, 0, sizeof jobs);
    vector *ring = aligned_alloc(sizeof(vector), slab * width * sizeof(vector)), residence[classes][width];
    if (!ring) return 1;
    double rate[classes];
    memset(residence, 0, sizeof residence);
    for (long layer = 0; layer <= populations[0]; layer++) {
        jobs[0] = layer;
        for (long slot = 0; slot < slab; slot++) {
            for (long r = 0; r < classes; r++) {
                rate[r] = 0;
                if (!jobs[r]) continue;
                const vector *before = ring + (slot - back[r]) * width, *own = demand + r * width;
                vector total = {think_time[r]};
                for (long i = 0; i < width; i++) total += residence[r][i] = own[i] + own[i] * before[i];
                rate[r] = jobs[r] / sum(total);
            }
            for (long i = 0; i < width; i++) {
                vector queue = {0};
                for (long r = 0; r < classes; r++) queue += rate[r] * residence[r][i];
                ring[slot * width + i] = queue;
            }
            for (long r = classes - 1; r > 0 && ++jobs[r] > populations[r]; r--) jobs[r] = 0;
        }
    }
    memcpy(throughput, rate, sizeof rate);
    memcpy(last, ring + (slab - 1) * width, width * sizeof(vector));
    free(ring);
    return 0;
}

/* Returns 0, or 1 if there is too little memory. */
int mva(long stations, long classes, const double *demand, const long *populations, const double *think_time,
        double *throughput, double *queue_length) {
    long width = (stations + LANES - 1) / LANES;
    vector padded[classes * width], queue[width];
    memset(padded, 0, sizeof padded);
    for (long r = 0; r < classes; r++) memcpy(padded + r * width, demand + r * stations, stations * sizeof(double));
    if (classes == 1)
        one_class(width, padded, populations[0], think_time[0], throughput, queue);
    else if (many_classes(width, classes, padded, populations, think_time, throughput, queue))
        return 1;
    memcpy(queue_length, queue, stations * sizeof(double));
    return 0;
}
