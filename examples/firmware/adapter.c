#include <math.h>
#include <string.h>
#include "gauge.h"
void socmc_init(float soc_guess, float temperature_c) { gauge_init(lroundf(1000 * soc_guess)); }
float socmc_step(float dt_s, float current_a, float voltage_v, float temperature_c) {
    gauge_task(lroundf(-1000 * current_a), isnan(voltage_v) ? GAUGE_NO_VOLTAGE : lroundf(1000 * voltage_v));
    tick_ms += lroundf(1000 * dt_s);
    return gauge_permille() / 1000.0f;
}
int socmc_set_parameter(const char *name, float s) { return strcmp(name, "rest_s") ? 0 : (gauge_rest_ms = 1000 * s, 1); }
