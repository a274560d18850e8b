"""An operator panel made of pymodbus. Its argument is the server's port on loopback."""

import sys

from pymodbus.client import ModbusTcpClient

with ModbusTcpClient("127.0.0.1", port=int(sys.argv[1]), timeout=10) as client:
    kind = client.DATATYPE
    speed = client.convert_from_registers(client.read_holding_registers(0, count=2).registers, kind.FLOAT32)
    client.write_registers(2, client.convert_to_registers(-70000, kind.INT32))
    client.write_coil(0, True)
    state = client.read_input_registers(0).registers[0]
    print(f"speed {speed}, state {state}, refused {client.write_registers(10, [0, 0]).exception_code}")
