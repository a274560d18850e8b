//! The log on standard error. Writing to it never waits, and a flood is counted instead of shown.

use std::sync::LazyLock;
use std::time::Instant;

use parking_lot::Mutex;

use super::Sink;
use crate::config::printable;
use crate::scan::{Event, Level, Topic};
use crate::store::history::timestamp;
use crate::time::ms;

/// A limit on lines of one kind. Faults, devices and changes of state have none.
struct Allowance {
    /// Lines a second; ten times as many may come at once.
    rate: f64,
    left: f64,
    since: Instant,
    dropped: u64,
}

impl Allowance {
    fn new(rate: f64) -> Self {
        Self { rate, left: 10.0 * rate, since: Instant::now(), dropped: 0 }
    }

    /// Whether a line may be written, and if so how many were dropped before it.
    fn take(&mut self) -> (bool, u64) {
        self.left =
            (self.left + self.rate * self.since.elapsed().as_secs_f64()).min(10.0 * self.rate);
        self.since = Instant::now();
        // Once a flood has used it up, it rests until a second's worth is back.
        if self.left < if self.dropped > 0 { self.rate } else { 1.0 } {
            self.dropped += 1;
            return (false, 0);
        }
        self.left -= 1.0;
        (true, std::mem::take(&mut self.dropped))
    }
}

struct Log {
    sink: Option<Sink>,
    /// journald adds the time itself, and takes the level from a prefix.
    journald: bool,
    prints: Allowance,
    /// Alarms, and the writes of operator panels.
    chatter: Allowance,
    /// Lines that wait for the live view, which shares their terminal.
    diverted: Option<String>,
}

static LOG: LazyLock<Mutex<Log>> = LazyLock::new(|| {
    let stream = rustix::fs::fstat(std::io::stderr())
        .ok()
        .map(|stat| format!("{}:{}", stat.st_dev, stat.st_ino));
    Mutex::new(Log {
        sink: Sink::of(std::io::stderr()).ok(),
        journald: stream.is_some() && std::env::var("JOURNAL_STREAM").ok() == stream,
        prints: Allowance::new(100.0),
        chatter: Allowance::new(10.0),
        diverted: None,
    })
});

impl Log {
    fn write(&mut self, event: &Event) {
        let (word, priority) = match event.level {
            Level::Info if event.topic == Topic::Print => ("print", 6),
            Level::Info => ("info", 6),
            Level::Warning => ("warn", 4),
            Level::Error => ("error", 3),
        };
        let (text, help) = (printable(&event.text), event.help.as_deref().map(printable));
        let line = match (self.journald, help) {
            (true, _) if event.topic == Topic::Print => format!("<{priority}>print: {text}\n"),
            (true, help) => format!(
                "<{priority}>{text}{}\n",
                help.map_or(String::new(), |help| format!(" (help: {help})"))
            ),
            (false, help) => {
                let time = timestamp();
                format!(
                    "{time} {word:<5} {text}\n{}",
                    help.map_or(String::new(), |help| format!("  help: {help}\n"))
                )
            }
        };
        match (&mut self.diverted, &self.sink) {
            (Some(lines), _) if lines.len() < 1 << 20 => lines.push_str(&line),
            (None, Some(sink)) => drop(sink.push(line.into())),
            _ => {}
        }
    }

    fn tell_dropped(&mut self, count: u64) {
        if count > 0 {
            let text = format!("{count} lines were left out of the log");
            self.write(&Event::warning(Topic::Runtime, text));
        }
    }
}

/// False if it was left out.
pub(crate) fn event(event: &Event) -> bool {
    let mut log = LOG.lock();
    let allowance = match event.topic {
        Topic::Print => Some(&mut log.prints),
        Topic::Alarm => Some(&mut log.chatter),
        Topic::Command if event.text.starts_with("command: set ") => Some(&mut log.chatter),
        _ => None,
    };
    let (admitted, dropped) = allowance.map_or((true, 0), Allowance::take);
    log.tell_dropped(dropped);
    if admitted {
        log.write(event);
    }
    admitted
}

pub(crate) fn info(text: impl Into<String>) {
    event(&Event::info(Topic::Runtime, text));
}

pub(crate) fn warning(text: impl Into<String>) {
    event(&Event::warning(Topic::Runtime, text));
}

/// Gives the lines since the last call. With `more`, lines go on being kept for the next.
pub(crate) fn divert(more: bool) -> String {
    std::mem::replace(&mut LOG.lock().diverted, more.then(String::new)).unwrap_or_default()
}

/// Before the exit: gives the last lines a moment to get out.
pub(crate) fn flush() {
    let mut log = LOG.lock();
    let dropped =
        std::mem::take(&mut log.prints.dropped) + std::mem::take(&mut log.chatter.dropped);
    log.tell_dropped(dropped);
    let sink = log.sink.clone();
    drop(log);
    sink.inspect(|sink| sink.drain(ms(300)));
}
