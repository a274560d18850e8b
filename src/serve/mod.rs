//! Servers. Each reads snapshots and queues commands, so none can delay a scan.

pub(crate) mod control;
mod gate;
