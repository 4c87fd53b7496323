/* A surrogate exported from conformal-pce, with its bounds. C99; link with -lm. Do not use -ffast-math.
 *
 *     int ${prefix}_predict(const double *x, double significance,
 *                           double *prediction, double *lower, double *upper);
 *
 * x holds one point's ${prefix}_input_count values, in the order of ${prefix}_inputs. Each result has
 * ${prefix}_output_count values. The function keeps no state, so threads may share it. It returns:
 *
 *      0  done
 *      1  done, but x is outside the training runs, where the bounds can be too narrow
 *      2  done, but with no guarantee: x leaves the runs' grid or lines, or they were not drawn at random
 *      3  done, but the groups, or one output's runs, are too few for the significance, so the bounds cover less
 *      4  done, but hardly any run has a level of x, none has two of them together, or the nearest runs gave no
 *         result, so the bounds can be too narrow
 *     -1  x is not finite, is no level's position, or is not above 0 where its distribution must be
 *     -2  the significance is not below 1, or is too small for the number of training runs
 *     -3  the model overflows at x
 *     -4  out of memory
 *
 * After a negative code the results are NaN.
 *
 * A categorical input is given as the position of its level, from 0. ${prefix}_level_counts has the number of
 * levels of each input, or 0, and ${prefix}_levels has all their names, one input after another.
 *
 *     double ${prefix}_guaranteed_coverage(const double *x, double significance);
 *
 * returns the coverage that is proven for the bounds at x, or NaN if there is none. ${prefix}_warnings has the
 * codes of the warnings from training.
 *
 * ${about}
 */
#include <float.h>
#include <math.h>
#include <stdlib.h>

int ${prefix}_predict(const double *x, double significance, double *prediction, double *lower, double *upper);
double ${prefix}_guaranteed_coverage(const double *x, double significance);

enum { N = ${inputs}, Q = ${outputs}, M = ${rows}, MOST_FUNCTIONS = ${functions}, WIDEST = ${widest} };

const int ${prefix}_input_count = N, ${prefix}_output_count = Q;
const char *const ${prefix}_inputs[N] = {${input_names}};
const char *const ${prefix}_outputs[Q] = {${output_names}};
const int ${prefix}_level_counts[N] = {${level_counts}};
const char *const ${prefix}_levels[] = {${level_names}};
const char *const ${prefix}_warnings = ${warnings};

static const double *table(void);

/* The kinds of expansion, as the table tags them. The other, 3, is the Matern kernel. */
enum { TERMS = 0, MODES = 1, SECTIONS = 2 };

/* The places of the constants that say how far a fence gives way. */
enum { DOUBT, GIVE, FLARE, REACH, FENCE_CONSTANTS };

typedef struct {
    double value, weight;
} Row;

typedef struct {
    const double *next; /* The table is read from front to back. */
    const double *x, *options, *ends, *places;
    long rows, outputs; /* Of the fit that is being read. Outputs that lack the same results share a fit. */
    int void_proof;
    double tail, coverage;
    double t[N], point[N + 1], latents[Q], values[MOST_FUNCTIONS];
    double cosines[N][WIDEST], factors[N][WIDEST];
    double influences[M], shifts[M];
    Row below[M], above[M];
    double fold_models[]; /* The whole model's, then each fold model's Q predictions, Q widths, and Q fences of -y and of y. */
} Work;

static const double *take(Work *w, long size) { return (w->next += size) - size; }
static double number(Work *w) { return *take(w, 1); }
static long count(Work *w) { return (long)number(w); }
static double clip(double v, double least, double most) { return v < least ? least : v > most ? most : v; }

static double dot(const double *a, const double *b, long size, long b_stride) {
    double sum = 0;
    for (long i = 0; i < size; i++) sum += a[i] * b[i * b_stride];
    return sum;
}

/* The smallest value that has at most `tail` of the weight above it. Quickselect, with weights. */
static double quantile(const Work *w, Row *rows, double tail) {
    long left = 0, right = w->rows;
    for (tail += 1e-9;;) {
        const double pivot = rows[left + (right - left) / 2].value;
        long larger = left, i = left, smaller = right;
        double above = 0, equal = 0;
        while (i < smaller) {
            const Row row = rows[i];
            const long place = row.value > pivot ? larger++ : row.value < pivot ? --smaller : i;
            above += row.value > pivot ? row.weight : 0;
            equal += row.value == pivot ? row.weight : 0;
            rows[i] = rows[place];
            rows[place] = row;
            i += row.value >= pivot;
        }
        if (above > tail && larger > left) {
            right = larger;
        } else if (above + equal > tail || smaller == right) {
            return pivot;
        } else {
            tail -= above + equal;
            left = smaller;
        }
    }
}

/* Returns the place of x among some levels, or -1, and sets their number. Without a list, the place is 0. */
static long read_place(Work *w, double x, long *levels) {
    const double width = number(w);
    *levels = count(w);
    if (!*levels) return 0;
    long place = 0;
    double nearest = *levels < 0 ? rint(x) : number(w);
    for (long i = 1; i < *levels; i++) {
        const double level = number(w);
        if (fabs(x - level) < fabs(x - nearest)) {
            nearest = level;
            place = i;
        }
    }
    return fabs(x - nearest) > fmin(5.0001e-5 * fabs(nearest), 0.02 * width + 1e-12 * fabs(nearest)) ? -1 : place;
}

/* Whether the point parts inputs that moved together in the runs. */
static int read_bands(Work *w) {
    const long bands = count(w);
    const double *centre = take(w, N);
    const double *middles = take(w, bands);
    int parted = 0;
    for (long i = 0; i < bands; i++) {
        double across = -middles[i];
        for (int n = 0; n < N; n++) across += (w->x[n] - centre[n]) * number(w);
        parted |= fabs(across) > 1;
    }
    return parted;
}

/* Whether the point has a level that hardly any run has, or two that no run has together. */
static int read_sparse_levels(Work *w) {
    int sparse = 0;
    long height, width;
    for (long left = count(w); left; left--) {
        const long place = read_place(w, w->x[count(w)], &height);
        const double *rare = take(w, height);
        sparse |= place >= 0 && rare[place] > 0;
    }
    for (long left = count(w); left; left--) {
        const long row = read_place(w, w->x[count(w)], &height);
        const long column = read_place(w, w->x[count(w)], &width);
        const double *untried = take(w, height * width);
        sparse |= row >= 0 && column >= 0 && untried[row * width + column] > 0;
    }
    return sparse;
}

/* The squared distance to the next run. `metric` has the inputs' kinds, lower ends, upper ends and scales. */
static double read_distance(Work *w, const double *metric) {
    double sum = 0;
    for (int n = 0; n < N; n++) {
        const double gap = number(w) - clip(w->x[n], metric[N + n], metric[2 * N + n]);
        const double step = (metric[n] > 0 ? gap != 0 : gap) * metric[3 * N + n];
        sum += step * step;
    }
    return sum;
}

/* Whether enough runs without a result are nearer to the point than any run with one. */
static int read_gaps(Work *w) {
    const long needed = count(w);
    if (!needed) return 0;
    const long in_box = count(w); /* Fewer may be enough in the box where such runs gather. */
    const double *metric = take(w, 4 * N);
    const double *box = take(w, 2 * N);
    int inside = 1;
    for (int n = 0; n < N; n++) {
        const double value = clip(w->x[n], metric[N + n], metric[2 * N + n]);
        inside &= value >= box[n] && value <= box[N + n];
    }
    double nearest = INFINITY;
    long nearer = 0;
    for (long left = count(w); left; left--) nearest = fmin(nearest, read_distance(w, metric));
    for (long left = count(w); left; left--) nearer += read_distance(w, metric) < nearest;
    return nearer >= needed || (inside && nearer >= in_box);
}

/* Returns the code that the point's place among the runs earns. */
static int read_domain(Work *w) {
    enum { LOGGED, LOWER_END, UPPER_END, ANCHORED, BASELINE, STRICT, SIZE, FACTS };
    const double *x = w->x;
    int outside = 0, off_plan = 0, moved = 0, parted = 0;
    long levels;
    for (int n = 0; n < N; n++) {
        const double *input = take(w, FACTS);
        if (!(fabs(x[n]) <= 1e150) || (input[LOGGED] > 0 && x[n] <= 0)) return -1;
        if (input[SIZE] > 0 && (x[n] < 0 || x[n] >= input[SIZE] || x[n] != floor(x[n]))) return -1;
        const int away = read_place(w, x[n], &levels) < 0 || x[n] < input[LOWER_END] || x[n] > input[UPPER_END];
        outside |= away;
        parted |= away && input[STRICT] > 0;
        off_plan |= read_place(w, x[n], &levels) < 0;
        moved += input[ANCHORED] > 0 && fabs(x[n] - input[BASELINE]) > 1e-7 * fabs(input[BASELINE]);
    }
    const long moves = count(w);
    off_plan |= take(w, moves)[moved] == 0;
    parted |= read_bands(w);
    outside |= read_bands(w);
    int sparse = read_sparse_levels(w);
    sparse |= read_gaps(w);
    w->void_proof = parted || off_plan || w->options[2] == 0 || w->options[0] == 0;
    if (outside || parted) return 1;
    if (off_plan || w->options[2] == 0) return 2;
    return sparse ? 4 : 0;
}

/* Whether the point repeats the inputs that the runs of a training group share. */
static int read_known_groups(Work *w) {
    const long shared = count(w), groups = count(w);
    const double *columns = take(w, shared);
    int known = 0;
    for (long g = 0; g < groups; g++) {
        int same = 1;
        for (long i = 0; i < shared; i++) same &= w->x[(long)columns[i]] == number(w);
        known |= same;
    }
    return known;
}

/* Reads up to the weights of the calibration that serves x, and settles its tail and coverage. */
static int read_ranking(Work *w, double significance, int clips) {
    w->rows = count(w);
    w->outputs = count(w);
    w->places = take(w, w->outputs);
    w->options = take(w, 3); /* Plus, widths, provable. */
    w->ends = take(w, 2 * w->outputs);
    const int code = read_domain(w);
    if (code < 0) return code;
    const int known = read_known_groups(w);
    if (count(w) > 1 && !known) take(w, count(w));
    take(w, 2);
    const long units = count(w), grouped = count(w);
    const double *steps = take(w, units);
    const int clipped = significance < steps[0];
    if (clipped && !clips) return -2;
    if (clipped) significance = steps[0];
    w->tail = grouped ? significance * (double)(units + 1) - 1 : -1;
    for (long i = 0; !grouped && i < units; i++) w->tail += steps[i] <= significance;
    const long lines = count(w);
    const double *slopes = take(w, 2 * lines);
    double proven = 0;
    for (long i = 0; i < lines; i++) proven = fmax(proven, slopes[i] * ((double)units - w->tail) + slopes[lines + i]);
    const double cost = fmax(1 - 2 * (w->tail + 1) / (double)(units + 1), 0) - proven;
    w->coverage = w->void_proof ? NAN : fmax(1 - 2 * significance - fmax(cost, 0), 0);
    return clipped && (!code || code > 3) ? 3 : code;
}

/* Takes the logarithms of the inputs whose polynomials are in ln x. */
static void read_logarithms(Work *w) {
    for (int n = 0; n < N; n++) w->t[n] = number(w) > 0 ? log(fmax(w->x[n], DBL_MIN)) : w->x[n];
}

static void read_products(Work *w, long functions) {
    for (long r = 0; r < functions; r++) {
        w->values[r] = 1;
        for (int n = 0; n < N; n++) w->values[r] *= w->factors[n][count(w)];
    }
}

/* Products of orthonormal polynomials, by their three-term recurrence, and of levels' contrasts. */
static void read_terms(Work *w, long functions) {
    const long degree = count(w);
    const double *shift = take(w, N);
    const double *scale = take(w, N);
    const double *a = take(w, N * degree);
    const double *b = take(w, N * degree);
    for (int n = 0; n < N; n++, a += degree, b += degree) {
        const double u = (w->t[n] - shift[n]) / scale[n];
        double *psi = w->factors[n];
        psi[0] = 1;
        for (long j = 0; j < degree; j++)
            psi[j + 1] = ((u - a[j]) * psi[j] - (j ? b[j - 1] * psi[j - 1] : 0)) / b[j];
        const long contrasts = count(w), levels = count(w);
        for (long j = 0; j < contrasts; j++) psi[j] = take(w, levels)[(long)w->x[n]];
    }
    read_products(w, functions);
}

static void fill_cosines(double *row, double angle, long size) {
    const double c = cos(angle);
    for (long j = 0; j < size; j++) row[j] = j == 0 ? 1 : j == 1 ? c : 2 * c * row[j - 1] - row[j - 2];
}

/* The prior's kernel between the point and these angles. */
static double kernel(Work *w, const double *variances, const double *angles, long size) {
    double product = 1, sum = 0, *there = w->factors[0];
    for (int n = 0; n < N; n++) {
        fill_cosines(there, angles[n], size);
        for (long j = 0; j < size; j++) there[j] *= w->cosines[n][j];
        product *= dot(variances + n * size, there, size, 1);
        sum += dot(variances + (N + n) * size, there, size, 1);
    }
    return product + sum;
}

/* Fills in the cosines of the point's angles, and returns how many each input has. */
static long read_cosines(Work *w) {
    const long size = count(w) + 1;
    for (int n = 0; n < N; n++) fill_cosines(w->cosines[n], w->point[n], size);
    return size;
}

/* Products of one shape for each input. A shape is a sum of cosines of its angle. */
static void read_modes(Work *w, long functions) {
    const long size = read_cosines(w);
    const long modes = count(w);
    for (int n = 0; n < N; n++)
        for (long l = 0; l < modes; l++) w->factors[n][l] = dot(take(w, size), w->cosines[n], size, 1);
    read_products(w, functions);
}

/* The kernel between the point and some training runs. Returns that between the point and itself. */
static double read_sections(Work *w, long functions) {
    const long size = read_cosines(w);
    const double *variances = take(w, 2 * N * size);
    for (long r = 0; r < functions; r++) w->values[r] = kernel(w, variances, take(w, N), size);
    return kernel(w, variances, w->point, size);
}

/* The Matern 5/2 kernel between the point and some training runs. */
static void read_matern(Work *w, long functions) {
    const double *rates = take(w, N);
    const double *steps = take(w, N);
    for (long r = 0; r < functions; r++) {
        double square = 0;
        for (int n = 0; n < N; n++) {
            const double gap = rates[n] * fmin(fabs(w->point[n] - number(w)), steps[n]);
            square += gap * gap;
        }
        w->values[r] = (1 + sqrt(square) + square / 3) * exp(-sqrt(square));
    }
}

/* Fills in the values of a component's functions. Returns their kernel's diagonal, or -1 if they have none. */
static double read_functions(Work *w, long functions) {
    switch (count(w)) {
    case TERMS:
        read_terms(w, functions);
        return -1;
    case MODES:
        read_modes(w, functions);
        return -1;
    case SECTIONS:
        return read_sections(w, functions);
    default:
        read_matern(w, functions);
        return 1;
    }
}

/* How large the error tends to be at the point. */
static double read_scale(Work *w, double prior) {
    const long directions = count(w), inducing = count(w);
    double known = 0, total = 1, mass = 1;
    for (long i = inducing - directions + 1; i <= inducing; i++) {
        const double whitened = dot(take(w, i), w->values, i, 1);
        known += whitened * whitened;
    }
    const double *numbers = take(w, 3); /* Noise, intercept, power. */
    const long sites = count(w);
    const double variance = numbers[0] + (prior < 0 ? known : fmax(prior - known, 0));
    const double *least = take(w, 4 * (N + 1)), *greatest = least + N + 1;
    const double *trend = greatest + N + 1, *stretch = trend + N + 1;
    const double *site = take(w, sites * (N + 1));
    const double *totals = take(w, 2 * sites);
    for (int d = 0; d <= N; d++) w->point[d] = clip(w->point[d], least[d], greatest[d]);
    for (long i = 0; i < sites; i++, site += N + 1) {
        double distance = 0;
        for (int d = 0; d <= N; d++) {
            const double gap = stretch[d] * w->point[d] - site[d];
            distance += gap * gap;
        }
        const double nearness = exp(-fmin(distance, 60));
        total += nearness * totals[i];
        mass += nearness * totals[sites + i];
    }
    return exp(numbers[1] + numbers[2] * log(variance) + dot(trend, w->point, N + 1, 1)) * total / mass;
}

/* Writes the predictions and the widths of one component's outputs into its fold model. */
static void read_component(Work *w, long widths, double *model) {
    read_logarithms(w);
    const double *map = take(w, 4 * N); /* Origins, rates, gains, phases. */
    for (int n = 0; n < N; n++) {
        const double warped = log1p(clip(map[N + n] * (w->t[n] - map[n]), -0.8, 1e300));
        w->point[n] = clip(map[3 * N + n] + map[2 * N + n] * warped, 0, 3.14159265358979323846);
    }
    const long functions = count(w);
    const double prior = read_functions(w, functions);
    const long latents = count(w), outputs = count(w), logged = count(w);
    const double ceiling = number(w), *weights = take(w, functions * latents);
    for (long c = 0; c < latents; c++) w->latents[c] = dot(w->values, weights + c, functions, latents);
    w->point[N] = w->latents[0];
    if (logged) w->latents[0] = exp(clip(w->latents[0], -300, ceiling));
    const double *places = take(w, (3 + latents) * outputs), *offsets = places + outputs;
    const double *loadings = offsets + outputs, *scales = loadings + latents * outputs;
    const double scale = clip(read_scale(w, prior) * (logged ? w->latents[0] : 1), 1e-100, 1e100);
    for (long q = 0; q < outputs; q++) {
        model[(long)places[q]] = offsets[q] + dot(w->latents, loadings + q, latents, outputs);
        model[w->outputs + (long)places[q]] = widths == 0 ? 1 : widths == 1 ? scales[q] : scales[q] * scale;
    }
}

/* Writes the limits on a fold model's intervals. They give way to it, to the `whole` model, and outside its runs. */
static void read_fences(Work *w, const double *constants, double *model, const double *whole) {
    const long outputs = w->outputs;
    for (long i = 0; i < 2 * outputs; i++) model[2 * outputs + i] = INFINITY;
    if (!constants) return;
    const double *middles = take(w, 2 * N), *ends = take(w, 4 * outputs), *margins = ends + 2 * outputs;
    double outside = 0;
    for (int n = 0; n < N; n++) outside = fmax(outside, fabs(w->x[n] - middles[n]) * middles[N + n] - 1);
    for (long i = 0; i < 2 * outputs; i++) {
        const long q = i % outputs;
        const double sign = i < outputs ? -1 : 1;
        const double sure = fmax(fmax(sign * model[q] - constants[DOUBT] * model[outputs + q], sign * whole[q]) - ends[i], 0);
        const double flare = constants[FLARE] * (ends[q] + ends[outputs + q]);
        model[2 * outputs + i] = ends[i] + margins[i] + constants[GIVE] * sure + flare * fmin(outside, constants[REACH]);
    }
}

/* Each bound is an order statistic, over the training runs, of a centre plus or minus a radius. */
static int read_bounds(Work *w, double *const results[3]) {
    const int plus = w->options[0] > 0;
    const double *weights = take(w, w->rows), *scores = take(w, (long)w->rows * w->outputs), *labels = NULL, *residuals = NULL;
    const double *escapes = NULL;
    long folds = 0;
    if (count(w)) {
        folds = count(w);
        labels = take(w, w->rows);
        const double *fence_constants = count(w) ? take(w, FENCE_CONSTANTS) : NULL;
        escapes = fence_constants ? take(w, w->rows * w->outputs) : NULL;
        for (long f = 0; f <= folds; f++) {
            double *model = w->fold_models + 4 * w->outputs * f;
            take(w, 1);
            for (long left = count(w); left; left--) read_component(w, (long)w->options[1], model);
            const double *varied = take(w, 2 * w->outputs), *floors = varied + w->outputs;
            for (int q = 0; q < w->outputs; q++) model[w->outputs + q] = fmax(model[w->outputs + q] * varied[q], floors[q]);
            read_fences(w, fence_constants, model, w->fold_models);
        }
    } else {
        read_logarithms(w);
        const long terms = count(w);
        read_functions(w, terms);
        const double *coefficients = take(w, terms * w->outputs);
        for (int q = 0; q < w->outputs; q++) {
            w->fold_models[q] = dot(w->values, coefficients + q, terms, w->outputs);
            w->fold_models[w->outputs + q] = 1;
        }
        read_fences(w, NULL, w->fold_models, NULL);
        labels = plus ? take(w, w->rows) : NULL;
        for (long m = 0; plus && m < w->rows; m++) w->influences[m] = dot(take(w, terms), w->values, terms, 1);
        residuals = plus ? w->next : NULL;
    }
    for (int q = 0; q < w->outputs; q++) {
        /* Least squares without a group moves by the sum over that group's rows. */
        for (long m = 0; m < w->rows; m++) w->shifts[m] = 0;
        for (long m = 0; residuals && m < w->rows; m++) w->shifts[(long)labels[m]] += w->influences[m] * residuals[m * w->outputs + q];
        for (long m = 0; m < w->rows; m++) {
            const double *model = w->fold_models + (folds ? 4 * w->outputs * (1 + (long)labels[m]) : 0);
            const double centre = model[q] - (residuals ? w->shifts[(long)labels[m]] : 0);
            const double radius = model[w->outputs + q] * scores[m * w->outputs + q];
            const double escape = escapes ? escapes[m * w->outputs + q] : 0;
            w->below[m].value = clip(radius - centre, -INFINITY, model[2 * w->outputs + q]) + escape;
            w->above[m].value = clip(radius + centre, -INFINITY, model[3 * w->outputs + q]) + escape;
            w->below[m].weight = w->above[m].weight = weights[m];
            if (isnan(w->below[m].value) || isnan(w->above[m].value)) return 0;
        }
        const double low = -quantile(w, w->below, w->tail), high = quantile(w, w->above, w->tail);
        const double centre = w->fold_models[q], middle = (low + high) / 2;
        const double found[3] = {centre, low > high ? middle : low, low > high ? middle : high};
        if (!isfinite(high - low + centre)) return 0;
        for (int i = 0; i < 3; i++) results[i][(long)w->places[q]] = clip(found[i], w->ends[q], w->ends[w->outputs + q]);
    }
    return 1;
}

/* Goes through the fits. Returns the gravest of their codes. With no results to fill, only the coverage is found. */
static int evaluate(const double *x, double significance, double *const *results, double *coverage) {
    const double *heading = table(), *fit = heading + 5; /* N, Q, fits, share, least significance that is clipped. */
    Work *w = malloc(sizeof(Work) + sizeof(double) * 4 * Q * ${fold_models});
    int code = !w ? -4 : significance < 1 ? 0 : -2;
    double least = 1, misses = 0;
    for (long f = 0; code >= 0 && f < (long)heading[2]; f++, fit += 1 + (long)fit[0]) {
        w->x = x;
        w->next = fit + 1;
        int of_fit = read_ranking(w, significance * heading[3], significance >= heading[4]);
        if (of_fit >= 0 && results && !read_bounds(w, results)) of_fit = -3;
        if (of_fit && (!code || of_fit < code)) code = of_fit;
        if (of_fit < 0) break;
        least = fmin(least, w->coverage);
        misses += 1 - w->coverage;
    }
    free(w);
    *coverage = code < 0 || isnan(misses) ? NAN : heading[3] == 1 ? least : fmax(1 - misses, 0);
    return code;
}

int ${prefix}_predict(const double *x, double significance, double *prediction, double *lower, double *upper) {
    double *const results[3] = {prediction, lower, upper}, coverage;
    const int code = evaluate(x, significance, results, &coverage);
    for (int q = 0; code < 0 && q < Q; q++) prediction[q] = lower[q] = upper[q] = NAN;
    return code;
}

double ${prefix}_guaranteed_coverage(const double *x, double significance) {
    double coverage;
    evaluate(x, significance, NULL, &coverage);
    return coverage;
}

static const double *table(void) {
    static const double numbers[] = {
${numbers}
    };
    return numbers;
}
