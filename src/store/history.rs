//! The history of events: lines of JSON in two files, of which the older is dropped when the newer
//! is full.

use std::fs::{self, File};
use std::io::{self, Write};
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::Folder;
use crate::scan::Event;

const FILES: [&str; 2] = ["history.previous.jsonl", "history.jsonl"];
const MAX_BYTES: u64 = 512 << 10;

/// An event with its wall-clock time.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Entry {
    pub(crate) time: String,
    #[serde(flatten)]
    pub(crate) event: Event,
}

/// Now, in RFC 3339 and UTC.
pub(crate) fn timestamp() -> String {
    humantime::format_rfc3339_millis(SystemTime::now().max(SystemTime::UNIX_EPOCH)).to_string()
}

/// The oldest first. A line that a power loss has torn is passed over.
pub(crate) fn read(folder: &Folder) -> Vec<Entry> {
    let bytes = FILES.map(|name| fs::read(folder.join(name)).unwrap_or_default()).join(&b'\n');
    bytes
        .split(|&byte| byte == b'\n')
        .filter_map(|line| serde_json::from_slice(line).ok())
        .collect()
}

pub(crate) fn append(folder: &Folder, entries: &[Entry]) -> io::Result<()> {
    use std::os::unix::fs::FileExt;

    let [previous, current] = FILES.map(|name| folder.join(name));
    if current.metadata().is_ok_and(|file| file.len() > MAX_BYTES) {
        fs::rename(&current, previous)?;
    }
    let mut file = File::options().create(true).read(true).append(true).open(current)?;
    let mut last = [b'\n'];
    file.read_at(&mut last, file.metadata()?.len().saturating_sub(1))?;
    let mut lines = if last == [b'\n'] { Vec::new() } else { vec![b'\n'] };
    for entry in entries {
        serde_json::to_writer(&mut lines, entry)?;
        lines.push(b'\n');
    }
    file.write_all(&lines).and_then(|()| file.sync_data())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scan::Topic;

    #[test]
    fn the_history_is_bounded_and_survives_a_torn_line() {
        let scratch = tempfile::tempdir().unwrap();
        let folder = Folder::at(scratch.path().into());
        let entry = |number: usize| Entry {
            time: timestamp(),
            event: Event::info(Topic::State, format!("{number:1000}\n")),
        };
        fs::write(folder.join(FILES[1]), "{\"time\":").unwrap();
        append(&folder, &[entry(0)]).unwrap();
        assert_eq!(read(&folder).len(), 1);
        (0..30).for_each(|batch| {
            append(&folder, &(100 * batch..100 * batch + 100).map(entry).collect::<Vec<_>>())
                .unwrap()
        });
        let kept = read(&folder);
        assert!(
            (500..1200).contains(&kept.len()) && kept.last().unwrap().event == entry(2999).event
        );
    }
}
