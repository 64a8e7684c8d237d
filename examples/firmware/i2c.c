#include "board.h"

#define I2C_TIMEOUT_MS 2

void i2c_init(i2c_bus_t *bus)
{
    bus->lock = xSemaphoreCreateMutex();
    HAL_I2C_Init(&bus->hal);
}

int i2c_read(i2c_bus_t *bus, uint8_t address, void *data, uint16_t size)
{
    int result = -1;

    xSemaphoreTake(bus->lock, portMAX_DELAY);
    if (HAL_I2C_IsDeviceReady(&bus->hal, address, 1, I2C_TIMEOUT_MS) != HAL_OK)
        goto out;
    if (HAL_I2C_Master_Receive(&bus->hal, address, data, size, I2C_TIMEOUT_MS) == HAL_OK)
        result = 0;
out:
    xSemaphoreGive(bus->lock);
    return result;
}

int i2c_write(i2c_bus_t *bus, uint8_t address, const void *data, uint16_t size)
{
    if (xSemaphoreTake(bus->lock, portMAX_DELAY) != pdTRUE)
        return -1;
    HAL_StatusTypeDef status = HAL_I2C_Master_Transmit(&bus->hal, address, (uint8_t *)data, size, I2C_TIMEOUT_MS);
    xSemaphoreGive(bus->lock);
    return status == HAL_OK ? 0 : -1;
}
