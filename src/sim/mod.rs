//! Simulation: devices that speak the real bytes, lines that carry them at the wire's pace, and
//! whole machines in virtual time. Nothing here reads a clock.

mod faults;
mod field;
mod line;
mod models;
mod scenario;
#[cfg(test)]
pub(crate) mod tests;
mod world;

pub(crate) use field::{Field, Outlook, Plant};
pub(crate) use line::{Dirt, Line};
pub(crate) use scenario::{Test, Verdict};
pub(crate) use world::{Circuit, World};
