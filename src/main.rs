mod bus;
mod config;
mod device;
mod histogram;
mod protocol;
mod tag;
mod time;

fn main() {}
