/* libmodbus reads three units in turn. It leaves the 3.5 characters of silence to its caller. */
#include <modbus/modbus.h>
#include <unistd.h>

int main(int count, char **arguments) {
    modbus_t *modbus = modbus_new_rtu(arguments[count - 1], 19200, 'N', 8, 1);
    if (modbus_connect(modbus) != 0)
        return 1;
    for (int turn = 0;; turn = (turn + 1) % 3) {
        uint16_t registers[4];
        modbus_set_slave(modbus, 1 + turn);
        modbus_read_registers(modbus, 0, 4, registers);
        usleep(35 * 1000000 / 19200);
    }
}
