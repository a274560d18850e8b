//! The latching commands that a run has switched on. A device keeps them when the PC dies, and
//! only this note tells whoever comes next what to switch off.

use std::{fs, io};

use serde::{Deserialize, Serialize};

use super::{Folder, replace};
use crate::tag::{Call, CallKind, GroupId, TagTable};

const FILE: &str = "switches.json";

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Switches {
    /// Each a device's name and a command's code.
    on: Vec<(String, String)>,
}

impl Switches {
    pub(crate) fn load(folder: &Folder) -> Self {
        fs::read(folder.join(FILE))
            .ok()
            .and_then(|bytes| serde_json::from_slice(&bytes).ok())
            .unwrap_or_default()
    }

    /// Takes note of a call, and tells whether there is something new to save.
    pub(crate) fn note(&mut self, table: &TagTable, device: GroupId, call: &Call) -> bool {
        let group = &table[device];
        let switch = (group.calls[call.index].kind == CallKind::Switch && call.flag(1))
            .then(|| (group.name.clone(), call.text(0).to_string()));
        let new = switch.filter(|switch| !self.on.contains(switch));
        new.map(|switch| self.on.push(switch)).is_some()
    }

    pub(crate) fn save(&self, folder: &Folder) -> io::Result<()> {
        replace(&folder.join(FILE), &serde_json::to_vec(self)?)
    }

    /// Every device has confirmed that they are off.
    pub(crate) fn clear(folder: &Folder) {
        _ = fs::remove_file(folder.join(FILE));
    }

    pub(crate) fn codes(&self, table: &TagTable) -> impl Iterator<Item = (GroupId, &str)> {
        self.on.iter().filter_map(|(device, code)| Some((table.find_group(device)?, code.as_str())))
    }
}
