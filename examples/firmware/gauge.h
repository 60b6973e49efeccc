/* A fuel gauge for one Panasonic 18650PF, as a small microcontroller would have it. */
#ifndef GAUGE_H
#define GAUGE_H

#include <stdint.h>

#define GAUGE_NO_VOLTAGE 0u

extern volatile uint32_t tick_ms; /* Advanced by the timer's interrupt. */
extern uint32_t gauge_rest_ms;    /* Calibration: how long a rest must last before the voltage is believed. */

void gauge_init(uint16_t stored_permille);
void gauge_task(int32_t current_ma, uint16_t voltage_mv); /* Charge is positive. */
uint16_t gauge_permille(void);

#endif
