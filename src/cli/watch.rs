//! `rel run --watch`. It polls, which works the same on every system and on network drives.

use std::io::IsTerminal;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use super::output;

/// Short enough to seem immediate after a save.
const POLL_INTERVAL: Duration = Duration::from_millis(150);

/// Nothing for a file that is missing, which may yet appear.
type FileStamp = Option<(Option<SystemTime>, u64)>;

/// The files that a run has read.
#[derive(Default)]
pub struct Watched(Vec<(PathBuf, FileStamp)>);

/// That of a folder counts its models, since its own time also changes when results are written there.
fn stamp(path: &Path) -> FileStamp {
    let found = path.metadata().ok()?;
    Some(if found.is_dir() {
        (None, crate::source::disk::models_under(path, usize::MAX).len() as u64)
    } else {
        (found.modified().ok(), found.len())
    })
}

impl Watched {
    /// The first stamp of a file counts, so that an edit during a long run is not missed.
    pub fn add(&mut self, files: impl IntoIterator<Item = PathBuf>) {
        self.0.extend(files.into_iter().map(|path| (path.clone(), stamp(&path))));
    }

    fn wait_for_change(&self) {
        while self.0.iter().all(|(path, known)| stamp(path) == *known) {
            std::thread::sleep(POLL_INTERVAL);
        }
        // An editor may save in several steps.
        std::thread::sleep(POLL_INTERVAL / 3);
    }
}

pub fn forever(run: impl Fn(&mut Watched)) -> ! {
    loop {
        if std::io::stdout().is_terminal() {
            output::write("\u{1b}[2J\u{1b}[H", None);
        }
        let mut watched = Watched::default();
        run(&mut watched);
        output::note("waiting for changes; Ctrl-C stops\n");
        watched.wait_for_change();
    }
}
