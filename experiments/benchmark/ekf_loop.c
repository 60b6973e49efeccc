/* The engine's work as one vectorised loop: a 2-RC cell, its EKF and every metric. run.py checks that the results
 * agree. The constants come from run.py as macros. No -ffast-math, which would remove the compensated sums. */
#include <stddef.h>

enum { WIDTH = 8, GROUP = 4, SEGMENT = 240 };
typedef float floats __attribute__((vector_size(4 * WIDTH), aligned(4)));
typedef int flags __attribute__((vector_size(4 * WIDTH), aligned(4)));

#define EACH(expression) ({ floats out; for (int l = 0; l < WIDTH; l++) out[l] = (expression); out; })
#define ALL(x) ((floats){0} + (float)(x))
#ifdef __AVX__
#define larger __builtin_ia32_maxps256
#define smaller __builtin_ia32_minps256
#else
static inline floats larger(floats a, floats b) { return EACH(a[l] > b[l] ? a[l] : b[l]); }
static inline floats smaller(floats a, floats b) { return EACH(a[l] < b[l] ? a[l] : b[l]); }
#endif
static inline floats only(flags where, floats a) { return (floats)(where & (flags)a); }

typedef struct { floats sum, lost; } Kahan;
static inline void add(Kahan *k, floats increment) {
  floats y = increment + k->lost, sum = k->sum + y;
  *k = (Kahan){sum, y - (sum - k->sum)};
}

static inline floats ocv(floats soc, floats *slope) {
  static const float c[] = {OCV};
  floats z = smaller(larger(soc, ALL(0)), ALL(1));
  *slope = c[1] + z * (2 * c[2] + z * (3 * c[3] + z * (4 * c[4] + z * (5 * c[5]))));
  return c[0] + z * (c[1] + z * (c[2] + z * (c[3] + z * (c[4] + z * c[5])))) + *slope * (soc - z);
}

enum { SQUARED, ABSOLUTE, SQUARED_CONVERGED, SQUARED_RESIDUAL, SUMS, WORST = SUMS, WORST_CONVERGED, WORST_LATE,
       WAITED, SETTLED, SAMPLES, WITHIN_3_SIGMA, FINAL, METRICS };

typedef struct {
  Kahan soc, estimate, totals[SUMS];
  floats r0, r1, r2, v1, v2, x1, x2, p00, p10, p11, p20, p21, p22, m[METRICS];
  flags live, waiting;
} Lanes;

static inline void step(Lanes *s, float i, int k) {
  floats h, unused, *m = s->m;
  floats y = ocv(s->soc.sum, &unused) - (s->v1 + s->v2 + s->r0 * i);
  floats e = y - (ocv(s->estimate.sum, &h) - (s->x1 + s->x2 + R0 * i));
  floats u0 = s->p00 * h - s->p10 - s->p20, u1 = s->p10 * h - s->p11 - s->p21, u2 = s->p20 * h - s->p21 - s->p22;
  floats w = 1 / (h * u0 - u1 - u2 + R), g0 = u0 * w, g1 = u1 * w, g2 = u2 * w;
  floats error = s->estimate.sum + g0 * e - s->soc.sum, variance = s->p00 - g0 * u0;

  flags live = s->live &= (s->soc.sum >= -1e-6f) & (y >= CUTOFF);
  floats size = only(live & 0x7fffffff, error), residual = only(live, e);
  flags outside = size > BAND;
  floats converged = only(~(s->waiting &= outside), size);
  m[SQUARED] += size * size, m[ABSOLUTE] += size;
  m[SQUARED_CONVERGED] += converged * converged, m[SQUARED_RESIDUAL] += residual * residual;
  m[WORST] = larger(m[WORST], size), m[WORST_CONVERGED] = larger(m[WORST_CONVERGED], converged);
  if (k >= DEADLINE) m[WORST_LATE] = larger(m[WORST_LATE], size);
  m[WAITED] += only(s->waiting, ALL(1)), m[SETTLED] = larger(m[SETTLED], only(outside, ALL(k + 1)));
  m[SAMPLES] += only(live, ALL(1)), m[WITHIN_3_SIGMA] += only(live & (size * size <= 9 * variance), ALL(1));
  m[FINAL] = only(live, error) + only(~live, m[FINAL]);

  const float a1 = 1 - LEAK1, a2 = 1 - LEAK2;
  add(&s->soc, ALL(-SOC_PER_A * i)), add(&s->estimate, g0 * e - SOC_PER_A * i);
  s->v1 += LEAK1 * (s->r1 * i - s->v1), s->v2 += LEAK2 * (s->r2 * i - s->v2);
  s->x1 = a1 * (s->x1 + g1 * e) + LEAK1 * R1 * i, s->x2 = a2 * (s->x2 + g2 * e) + LEAK2 * R2 * i;
  s->p00 = variance + Q0, s->p10 = a1 * (s->p10 - g1 * u0), s->p20 = a2 * (s->p20 - g2 * u0);
  s->p11 = a1 * a1 * (s->p11 - g1 * u1) + Q1, s->p22 = a2 * a2 * (s->p22 - g2 * u2) + Q2;
  s->p21 = a1 * a2 * (s->p21 - g2 * u1);
}

/* `scenarios` is a multiple of WIDTH * GROUP; `out` is METRICS x scenarios. */
void run(int scenarios, int steps, const float *load, const float *r0_scale, const float *initial_soc, float *out) {
#pragma omp parallel for
  for (int first = 0; first < scenarios; first += WIDTH * GROUP) {
    Lanes group[GROUP];
    for (int j = 0; j < GROUP; j++) {
      int at = first + j * WIDTH;
      group[j] = (Lanes){.soc.sum = EACH(initial_soc[at + l]), .r0 = EACH(R0 * r0_scale[at + l]), .r1 = ALL(R1),
                         .r2 = ALL(R2), .estimate.sum = ALL(GUESS), .p00 = ALL(P0), .p11 = ALL(P1), .p22 = ALL(P2),
                         .live = ~(flags){0}, .waiting = ~(flags){0}};
    }
    for (int start = 0; start < steps; start += SEGMENT) {
      for (int k = start; k < start + SEGMENT && k < steps; k++)
        for (int j = 0; j < GROUP; j++) step(&group[j], load[k], k);
      for (int j = 0; j < GROUP; j++)
        for (int n = 0; n < SUMS; n++) add(&group[j].totals[n], group[j].m[n]), group[j].m[n] = ALL(0);
    }
    for (int j = 0; j < GROUP; j++)
      for (int n = 0; n < METRICS; n++)
        *(floats *)(out + (size_t)n * scenarios + first + j * WIDTH) = n < SUMS ? group[j].totals[n].sum : group[j].m[n];
  }
}
