#include "board.h"

static SemaphoreHandle_t settings_lock;
static settings_t settings = {.target_pressure = 2500, .max_temperature = 85};

void settings_init(void)
{
    settings_lock = xSemaphoreCreateMutex();
}

/* The caller holds the settings until it calls settings_close. */
settings_t *settings_open(void)
{
    xSemaphoreTake(settings_lock, portMAX_DELAY);
    return &settings;
}

void settings_close(void)
{
    xSemaphoreGive(settings_lock);
}
