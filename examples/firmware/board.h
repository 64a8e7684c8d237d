/* A pump controller: two I2C buses, settings in RAM, and a journal in flash. */
#ifndef BOARD_H
#define BOARD_H

#include <stdbool.h>
#include <stdint.h>

#include "FreeRTOS.h"
#include "semphr.h"
#include "stm32f4xx_hal.h"
#include "task.h"

enum {
    PRIORITY_JOURNAL = tskIDLE_PRIORITY + 1,
    PRIORITY_PANEL,
    PRIORITY_SENSOR,
    PRIORITY_PUMP = configMAX_PRIORITIES - 1,
};

typedef struct {
    I2C_HandleTypeDef hal;
    SemaphoreHandle_t lock;
} i2c_bus_t;

typedef struct {
    i2c_bus_t *bus;
    uint8_t address;
    volatile int32_t reading;
} sensor_t;

typedef struct {
    int32_t target_pressure;
    int32_t max_temperature;
} settings_t;

void i2c_init(i2c_bus_t *bus);
int i2c_read(i2c_bus_t *bus, uint8_t address, void *data, uint16_t size);
int i2c_write(i2c_bus_t *bus, uint8_t address, const void *data, uint16_t size);

void settings_init(void);
settings_t *settings_open(void);
void settings_close(void);

void journal_init(void);
void journal_add(uint32_t event);
void journal_task(void *argument);

#endif
