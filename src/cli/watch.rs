//! `rel run --watch`. It polls, which works the same on every system and on network drives.

use std::io::IsTerminal;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use super::output;

const PERIOD: Duration = Duration::from_millis(150);

/// Nothing for a file that is missing, which may yet appear.
type Stamp = Option<(SystemTime, u64)>;

/// The files that a run has read.
#[derive(Default)]
pub struct Watched(Vec<(PathBuf, Stamp)>);

fn stamp(path: &PathBuf) -> Stamp {
    std::fs::metadata(path).and_then(|found| Ok((found.modified()?, found.len()))).ok()
}

impl Watched {
    /// The first stamp of a file counts, so that an edit during a long run is not missed.
    pub fn add(&mut self, files: impl IntoIterator<Item = PathBuf>) {
        self.0.extend(files.into_iter().map(|path| (path.clone(), stamp(&path))));
    }

    fn wait_for_change(&self) {
        while self.0.iter().all(|(path, known)| stamp(path) == *known) {
            std::thread::sleep(PERIOD);
        }
        // An editor may save in several steps.
        std::thread::sleep(PERIOD / 3);
    }
}

pub fn forever(run: impl Fn(&mut Watched)) -> ! {
    loop {
        if std::io::stdout().is_terminal() {
            output::deliver("\u{1b}[2J\u{1b}[H", None);
        }
        let mut watched = Watched::default();
        run(&mut watched);
        output::note("waiting for changes; Ctrl-C stops\n");
        watched.wait_for_change();
    }
}
