/* What socmc calls in your firmware. It is included ahead of each source, so a wrong signature does not compile. */
#ifndef SOCMC_HOST
#define SOCMC_HOST 1

#ifdef __cplusplus
extern "C" {
#endif
#pragma GCC visibility push(default)

/* Called once, on a fresh image. SOC is a fraction, 1 being full. */
void socmc_init(float soc_guess, float temperature_c);

/* Returns the SOC at this sample. Discharge current is positive, and is held for dt_s. A missing voltage is NaN. */
float socmc_step(float dt_s, float current_a, float voltage_v, float temperature_c);

/* Optional. Called for each parameter, before socmc_init and again after it. Returns 0 to refuse it. */
int socmc_set_parameter(const char *name, float value);

#pragma GCC visibility pop
#ifdef __cplusplus
}
#endif

#endif
