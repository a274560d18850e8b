//! `scanloop history`

use super::operate::{Target, folder};
use super::{Outcome, say};
use crate::config::printable;
use crate::store::history;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    target: Target,
    /// How many of the latest events to show
    #[arg(short = 'n', long, default_value_t = 100)]
    last: usize,
}

pub(super) fn run(Args { target, last }: &Args) -> Outcome {
    let mut entries = history::read(&folder(&target.file, target.sim)?);
    if entries.is_empty() {
        entries = history::read(&folder(&target.file, true)?);
    }
    let line = |entry: &history::Entry| match target.json {
        true => format!("{}\n", serde_json::json!(entry)),
        false => format!("{} {}\n", printable(&entry.time), printable(&entry.event.text)),
    };
    say(&entries[entries.len().saturating_sub(*last)..].iter().map(line).collect::<String>());
    Ok(())
}
