/* A priority inversion in the style of Mars Pathfinder, on VxWorks. The figures are made up.
   The mutex does not inherit, so communications can run while bus_distribution waits for meteorology. */
#include <vxWorks.h>
#include <semLib.h>
#include <taskLib.h>

static SEM_ID information_bus;

/* @pip task period=125ms wcet=10ms deadline=25ms */
static void bus_distribution(void)
{
    for (;;) {
        semTake(information_bus, WAIT_FOREVER); // @pip wcet=2ms
        distribute_data();
        semGive(information_bus);
        taskDelay(ticks_until_next_cycle());
    }
}

/* @pip task period=1s wcet=300ms */
static void communications(void)
{
    for (;;) {
        send_to_earth();
        taskDelay(ticks_until_next_window());
    }
}

/* @pip task period=5s wcet=50ms */
static void meteorology(void)
{
    for (;;) {
        measure_weather();
        semTake(information_bus, WAIT_FOREVER); // @pip wcet=4ms
        publish_weather();
        semGive(information_bus);
        taskDelay(ticks_until_next_sample());
    }
}

void start_lander(void)
{
    information_bus = semMCreate(SEM_Q_PRIORITY);
    taskSpawn("bus_distribution", 10, 0, 8192, (FUNCPTR)bus_distribution, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0);
    taskSpawn("communications", 50, 0, 8192, (FUNCPTR)communications, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0);
    taskSpawn("meteorology", 100, 0, 8192, (FUNCPTR)meteorology, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0);
}
