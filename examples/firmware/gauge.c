/* Counts charge, and reads SOC from the voltage whenever the cell has rested. */
#include "gauge.h"

#define CAPACITY_MAS (2997L * 3600L)
#define REST_MA 60
#define OCV_POINTS 21u

volatile uint32_t tick_ms;
uint32_t gauge_rest_ms = 30000u;

/* At 25 degrees, every 5%. */
static const uint16_t ocv_mv[OCV_POINTS] = {
    3004, 3291, 3341, 3394, 3447, 3492, 3524, 3556, 3589, 3621, 3654,
    3706, 3758, 3803, 3849, 3894, 3945, 4007, 4069, 4113, 4184,
};

static int32_t charge_mas;

static int32_t charge_at_rest(uint16_t voltage_mv)
{
    if (voltage_mv <= ocv_mv[0]) {
        return 0;
    }
    for (uint8_t j = 1u; j < OCV_POINTS; j++) {
        if (voltage_mv < ocv_mv[j]) {
            const int32_t step_mas = CAPACITY_MAS / (OCV_POINTS - 1u);
            return step_mas * (j - 1) + step_mas / (ocv_mv[j] - ocv_mv[j - 1u]) * (voltage_mv - ocv_mv[j - 1u]);
        }
    }
    return CAPACITY_MAS;
}

void gauge_init(uint16_t stored_permille)
{
    charge_mas = stored_permille * (int32_t)(CAPACITY_MAS / 1000);
}

void gauge_task(int32_t current_ma, uint16_t voltage_mv)
{
    static uint32_t last_tick_ms, last_load_ms;
    const uint32_t now_ms = tick_ms;

    charge_mas += current_ma * (int32_t)(now_ms - last_tick_ms) / 1000;
    last_tick_ms = now_ms;
    if (current_ma > REST_MA || current_ma < -REST_MA) {
        last_load_ms = now_ms;
    } else if (now_ms - last_load_ms >= gauge_rest_ms && voltage_mv != GAUGE_NO_VOLTAGE) {
        charge_mas = charge_at_rest(voltage_mv);
    }
    charge_mas = charge_mas < 0 ? 0 : charge_mas > CAPACITY_MAS ? CAPACITY_MAS : charge_mas;
}

uint16_t gauge_permille(void)
{
    return (uint16_t)(charge_mas / (CAPACITY_MAS / 1000));
}
