/* The limit: a Weibull regression on one covariate, with derivatives by hand and no safeguards.
   It takes Newton steps in (1/sigma, intercept/sigma, slope/sigma), where the likelihood is concave. */
#include <math.h>

enum { MOST_ROWS = 1024 };

/* Writes intercept, slope, log sigma and the six distinct entries of the covariance for each set. */
void fit_all(long sets, int n, const double *time, const double *event, const double *x, double *out) {
    double y[MOST_ROWS];
    for (long set = 0; set < sets; set++, time += n, event += n, out += 9) {
        double r = 0, ry = 0, rx = 0, sy = 0, syy = 0, sx = 0, sxx = 0, sxy = 0;
#pragma omp simd reduction(+ : r, ry, rx, sy, syy, sx, sxx, sxy)
        for (int i = 0; i < n; i++) {
            y[i] = log(time[i]);
            r += event[i], ry += event[i] * y[i], rx += event[i] * x[i];
            sy += y[i], syy += y[i] * y[i], sx += x[i], sxx += x[i] * x[i], sxy += x[i] * y[i];
        }
        double slope = (sxy - sx * sy / n) / (sxx - sx * sx / n), level = (sy - slope * sx) / n;
        double a = 1.28 / sqrt((syy - level * sy - slope * sxy) / n);
        double b = a * level + 0.577, c = a * slope;
        for (int iteration = 0; iteration < 50; iteration++) {
            double e0 = 0, ey = 0, ex = 0, eyy = 0, exy = 0, exx = 0;
#pragma omp simd reduction(+ : e0, ey, ex, eyy, exy, exx)
            for (int i = 0; i < n; i++) {
                double e = exp(a * y[i] - b - c * x[i]);
                e0 += e, ey += e * y[i], ex += e * x[i];
                eyy += e * y[i] * y[i], exy += e * x[i] * y[i], exx += e * x[i] * x[i];
            }
            double ga = r / a + ry - ey, gb = e0 - r, gc = ex - rx;
            double aa = r / (a * a) + eyy, ab = -ey, ac = -exy, bb = e0, bc = ex, cc = exx;
            double *v = out + 3;
            v[0] = bb * cc - bc * bc, v[1] = ac * bc - ab * cc, v[2] = ab * bc - ac * bb;
            v[3] = aa * cc - ac * ac, v[4] = ab * ac - aa * bc, v[5] = aa * bb - ab * ab;
            double determinant = aa * v[0] + ab * v[1] + ac * v[2];
            for (int k = 0; k < 6; k++) v[k] /= determinant;
            double da = v[0] * ga + v[1] * gb + v[2] * gc, db = v[1] * ga + v[3] * gb + v[4] * gc;
            double dc = v[2] * ga + v[4] * gb + v[5] * gc;
            a += da, b += db, c += dc;
            if (fabs(da) + fabs(db) + fabs(dc) < 1e-6) break;
        }
        out[0] = b / a, out[1] = c / a, out[2] = -log(a);
    }
}
