//! The log on standard error. Writing to it never waits, and a flood is counted instead of shown.

use std::sync::LazyLock;
use std::time::{Instant, SystemTime};

use parking_lot::Mutex;

use super::Sink;
use crate::config::printable;
use crate::scan::{Event, Level, Topic};
use crate::time::ms;

/// Lines a second, and at once. Faults and changes of state are always written.
const RATE: f64 = 100.0;
const BURST: f64 = 1000.0;

struct Log {
    sink: Option<Sink>,
    /// journald adds the time itself, and takes the level from a prefix.
    journald: bool,
    allowance: (f64, Instant),
    dropped: u64,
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
        allowance: (BURST, Instant::now()),
        dropped: 0,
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
                let time =
                    humantime::format_rfc3339_millis(SystemTime::now().max(SystemTime::UNIX_EPOCH));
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

    fn tell_dropped(&mut self) {
        if self.dropped > 0 {
            let text =
                format!("{} lines were left out of the log", std::mem::take(&mut self.dropped));
            self.write(&Event::warning(Topic::Runtime, text));
        }
    }
}

pub(crate) fn event(event: &Event) {
    let mut log = LOG.lock();
    let allowance = (log.allowance.0 + RATE * log.allowance.1.elapsed().as_secs_f64()).min(BURST);
    // Once a flood has used the allowance up, it must rest until a second's worth is back.
    let needed = if log.dropped > 0 { RATE } else { 1.0 };
    let chatter = matches!(event.topic, Topic::Print | Topic::Alarm | Topic::Command);
    if chatter && allowance < needed {
        log.dropped += 1;
        return;
    }
    log.allowance = (allowance - f64::from(u8::from(chatter)), Instant::now());
    log.tell_dropped();
    log.write(event);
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
    log.tell_dropped();
    let sink = log.sink.clone();
    drop(log);
    sink.inspect(|sink| sink.drain(ms(300)));
}
