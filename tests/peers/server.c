/* A libmodbus server, unit 7, on a new pty ("serial") or a free loopback port ("tcp").
 * It prints where, and serves one master. */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <modbus/modbus.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <termios.h>

static modbus_t *on_pty(void) {
    int near = posix_openpt(O_RDWR | O_NOCTTY);
    unlockpt(near);
    int far = open(ptsname(near), O_RDWR | O_NOCTTY);
    struct termios settings;
    tcgetattr(far, &settings);
    cfmakeraw(&settings);
    tcsetattr(far, TCSANOW, &settings);
    modbus_t *modbus = modbus_new_rtu(ptsname(near), 19200, 'N', 8, 1);
    modbus_set_socket(modbus, near);
    printf("%s\n", ptsname(near));
    fflush(stdout);
    return modbus;
}

static modbus_t *on_loopback(void) {
    modbus_t *modbus = modbus_new_tcp("127.0.0.1", 0);
    int listener = modbus_tcp_listen(modbus, 1);
    struct sockaddr_in address;
    socklen_t size = sizeof address;
    getsockname(listener, (struct sockaddr *)&address, &size);
    printf("127.0.0.1:%d\n", ntohs(address.sin_port));
    fflush(stdout);
    modbus_tcp_accept(modbus, &listener);
    return modbus;
}

int main(int count, char **arguments) {
    modbus_t *modbus = count > 1 && strcmp(arguments[1], "tcp") == 0 ? on_loopback() : on_pty();
    modbus_set_slave(modbus, 7);
    modbus_mapping_t *map = modbus_mapping_new(16, 16, 16, 16);
    map->tab_registers[0] = 0x4148; /* 12.5, high word first */
    map->tab_input_registers[0] = 0xEE90; /* -70000, low word first */
    map->tab_input_registers[1] = 0xFFFE;
    map->tab_input_bits[3] = 1;
    for (;;) {
        uint8_t request[MODBUS_MAX_ADU_LENGTH];
        int length = modbus_receive(modbus, request);
        if (length > 0)
            modbus_reply(modbus, request, length, map);
        else if (length < 0 && errno == ECONNRESET)
            return 0;
    }
}
