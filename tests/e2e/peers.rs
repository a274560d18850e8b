//! Against programs that nobody here wrote. `.ci/run` installs them, and runs these tests.

use std::io::{BufRead, BufReader};
use std::process::{Child, Stdio};

use rustix::process::Signal;

use super::*;

pub struct Peer(pub Child);

impl Drop for Peer {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

#[test]
#[ignore = "needs libmodbus and a C compiler"]
fn libmodbus_serves_all_four_tables_over_rtu_and_tcp() {
    let tags = r#"
        tags.flow = { holding = 0, type = "f32" }
        tags.total = { input = 0, type = "i32", word_order = "low-first" }
        tags.alarm = { discrete = 3 }
        tags.valve = { holding = 10, type = "i16", scale = 0.1, access = "write", safe = 0 }
        tags.valve_is = { holding = 10, type = "i16", scale = 0.1 }
        tags.limit = { holding = 11, type = "u32", access = "write", safe = 0 }
        tags.limit_is = { holding = 11, type = "u32" }
        tags.pump = { coil = 9, access = "write", safe = false }
        tags.pump_is = { coil = 9 }"#;
    let bench = Bench::new(
        "",
        "meter.valve = -meter.flow; meter.limit = 4000000000; meter.pump = meter.alarm;",
    );
    let server = bench.path("server");
    let built = Command::new("cc")
        .arg(repository().join("tests/peers/server.c"))
        .args(["-lmodbus", "-o"])
        .arg(&server)
        .output()
        .unwrap();
    assert_told(told(built), 0, &[]);
    for kind in ["serial", "tcp"] {
        let mut peer =
            Peer(Command::new(&server).arg(kind).stdout(Stdio::piped()).spawn().unwrap());
        let place = BufReader::new(peer.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        let device = "[device.meter]\ndriver = \"modbus\"\nport = \"bus\"\naddress = 7\nstale_after = \"10s\"";
        bench.write("machine.toml", format!("[scan]\nprograms = [\"main.rhai\"]\n{PATIENT}[port.bus]\n{kind} = \"{place}\"\n{device}{tags}"));
        let mut machine = bench.start(&[]);
        machine.shows("meter.total", -70000);
        machine.shows("meter.valve_is", -12.5);
        machine.shows("meter.limit_is", 4_000_000_000_i64);
        machine.shows("meter.pump_is", true);
        assert_eq!(machine.end(Signal::TERM), 0);
    }
}
