"""pymodbus reads three units in turn, as fast as it will."""

import itertools
import sys

from pymodbus.client import ModbusSerialClient


def poll(path: str) -> None:
    with ModbusSerialClient(path, baudrate=19200) as client:
        for unit in itertools.cycle((1, 2, 3)):
            client.read_holding_registers(0, count=4, device_id=unit)


poll(sys.argv[1])
