/* What socmc calls in your firmware. It is included ahead of each source, so a wrong signature does not compile. */
#ifndef SOCMC_HOST
#define SOCMC_HOST 1

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif
#pragma GCC visibility push(default)

/* Called on a fresh image: at the start, and after a reboot. SOC is a fraction, 1 being full. */
void socmc_init(float soc_guess, float temperature_c);

/* Returns the SOC at this sample. Discharge current is positive, and is held for dt_s. A missing voltage is NaN. */
float socmc_step(float dt_s, float current_a, float voltage_v, float temperature_c);

/* Optional, and then used for a pack in socmc_step's place. Returns the pack's SOC, and may write each cell's to socs.
 * Missing voltages are all NaN. */
float socmc_pack_step(float dt_s, float current_a, const float *voltages_v, float temperature_c, float *socs, int cells);

/* Optional. Called for each parameter, before socmc_init and again after it. Returns 0 to refuse it. */
int socmc_set_parameter(const char *name, float value);

/* Optional. Called before the first sample after a time without samples.
 * In its absence, that time is one call of socmc_step with no current and no voltage. */
void socmc_wake(float slept_s, float temperature_c);

/* Optional. Called before a sample at which the charger's state has changed: 0 absent, 1 constant current, 2 constant
 * voltage, 3 finished. After socmc_init the state is taken to be 0. */
void socmc_charger(int state);

/* Optional, as a pair, for a reboot from the saved state. The first returns the bytes that it wrote, and the second
 * gets them after socmc_init. In their absence only SOC is saved, and comes back as socmc_init's guess. */
size_t socmc_save(void *buffer, size_t size);
void socmc_restore(const void *buffer, size_t size);

#pragma GCC visibility pop
#ifdef __cplusplus
}
#endif

#endif
