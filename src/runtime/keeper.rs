//! Decides what of each scan belongs on disk, and has a thread of its own put it there.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender, bounded};
use parking_lot::Mutex;

use crate::machine::Machine;
use crate::scan::Frame;
use crate::store::{Folder, Switches};
use crate::time::ms;

type Job = Box<dyn FnOnce() -> io::Result<()> + Send>;

/// A thread that may wait for the disk.
struct Disk {
    jobs: Sender<(&'static str, Job)>,
    /// By subject: why its latest job failed.
    failures: Arc<Mutex<BTreeMap<&'static str, Option<String>>>>,
    done: Receiver<()>,
}

impl Disk {
    fn new() -> io::Result<Self> {
        let ((jobs, waiting), (alive, done)) = (bounded::<(_, Job)>(64), bounded::<()>(0));
        let disk = Self { jobs, failures: Arc::default(), done };
        let failures = disk.failures.clone();
        super::spawn("disk", move || {
            for (subject, job) in waiting {
                let failure = job().err().map(|error| format!("cannot save {subject}: {error}"));
                failures.lock().insert(subject, failure);
            }
            drop(alive);
        })?;
        Ok(disk)
    }

    fn save(&self, subject: &'static str, job: impl FnOnce() -> io::Result<()> + Send + 'static) {
        if self.jobs.try_send((subject, Box::new(job))).is_err() {
            self.failures
                .lock()
                .insert(subject, Some(format!("cannot save {subject}: the disk does not keep up")));
        }
    }

    fn finish(self) {
        drop(self.jobs);
        _ = self.done.recv_timeout(ms(2000));
    }
}

pub(super) struct Keeper {
    machine: Arc<Machine>,
    folder: Folder,
    disk: Disk,
    switches: Switches,
}

impl Keeper {
    pub(super) fn new(
        machine: Arc<Machine>,
        folder: Folder,
        switches: Switches,
    ) -> io::Result<Self> {
        Ok(Self { machine, folder, disk: Disk::new()?, switches })
    }

    pub(super) fn take(&mut self, frame: &Frame) {
        if frame.calls.iter().fold(false, |new, (device, call)| {
            self.switches.note(&self.machine.table, *device, call) || new
        }) {
            let (switches, folder) = (self.switches.clone(), self.folder.clone());
            self.disk.save("the latched commands", move || switches.save(&folder));
        }
    }

    /// Each subject with its alarm, if it has one.
    pub(super) fn alarms(&self) -> Vec<(&'static str, Option<String>)> {
        self.disk.failures.lock().clone().into_iter().collect()
    }

    pub(super) fn finish(self) {
        self.disk.finish();
    }
}
