// Included by every target.

#[path = "../../src/config/mod.rs"]
mod config;
#[path = "../../src/device/mod.rs"]
mod device;
#[path = "../../src/protocol/mod.rs"]
mod protocol;
#[path = "../../src/tag/mod.rs"]
mod tag;
#[path = "../../src/time.rs"]
mod time;

use libfuzzer_sys::fuzz_target;
use protocol::{Found, Request};

/// The data of the reply in `heard`. A reply must still be one when it stands alone.
fn decode(request: &dyn Request, heard: &[u8]) -> Option<Vec<u8>> {
    let (Found::Reply(at) | Found::Doubtful(at)) = request.find(heard) else { return None };
    let reply = &heard[at];
    assert!(matches!(request.find(reply), Found::Reply(_) | Found::Doubtful(_)));
    let data = request.read(reply).ok()?;
    request.explain(&data);
    Some(data)
}
