#![no_main]
include!("common.rs");

use protocol::modbus::Table;
use protocol::modbus_server::{Cells, answer_tcp, rtu_length, tcp_length};

struct Zeros;

impl Cells for Zeros {
    fn read(&mut self, _: Table, first: u16, count: u16) -> Result<Vec<u16>, u8> {
        assert!(count > 0 && first.checked_add(count - 1).is_some());
        Ok(vec![0; count.into()])
    }

    fn write(&mut self, table: Table, first: u16, cells: &[u16]) -> Result<(), u8> {
        self.read(table, first, cells.len() as u16).map(drop)
    }
}

fuzz_target!(|request: &[u8]| {
    rtu_length(request);
    if let Some(request) = tcp_length(request).and_then(|length| request.get(..length)) {
        let reply = answer_tcp(request, &mut Zeros);
        assert_eq!(tcp_length(&reply), Some(reply.len()));
    }
});
