use std::path::{Path, PathBuf};
use std::sync::Arc;

use rayon::{ThreadPool, ThreadPoolBuilder};

use super::model::{Loaded, unlocated};
use super::{Diagnostics, Model, Options, STACK_SIZE};
use crate::check::{self, Input, Parsed};
use crate::evaluate;
use crate::source::disk::{self, Origin};
use crate::source::{Diagnostic, Sources};

/// Keeps a mistyped `--threads` from exhausting memory with stacks.
const MAX_THREADS: usize = 256;

/// The text of a model, read and parsed once, with the threads to run it on. It gives a [`Model`] for any values of the
/// parameters. Data files are read for each of those.
pub struct ParsedModel {
    parsed: Parsed,
    sources: Sources,
    diagnostics: Vec<Diagnostic>,
    path: PathBuf,
    threads: Arc<ThreadPool>,
}

impl std::fmt::Debug for ParsedModel {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(self.sources.first_name())
    }
}

impl ParsedModel {
    /// Reads a `.rel` file and what it imports. Of the options, only the threads and those about files count here.
    ///
    /// # Errors
    /// A main file that cannot be read. All other mistakes come from [`ParsedModel::model`].
    pub fn load(path: impl AsRef<Path>, options: &Options) -> Result<Self, Diagnostics> {
        Self::new(&Input::File(path.as_ref()), Origin::Saved, options)
    }

    /// The same from text, as for [`Model::from_text`].
    ///
    /// # Errors
    /// Threads that cannot be started.
    pub fn from_text(path: impl AsRef<Path>, text: &str, options: &Options) -> Result<Self, Diagnostics> {
        Self::new(&Input::Text(path.as_ref(), text), Origin::Saved, options)
    }

    pub(super) fn new(input: &Input<'_>, origin: Origin, options: &Options) -> Result<Self, Diagnostics> {
        let (Input::File(path) | Input::Text(path, _)) = *input;
        let threads = Arc::new(start_threads(options.threads).map_err(unlocated)?);
        let (mut sources, mut diagnostics) = (Sources::new(origin), Vec::new());
        sources.disk.max_mebibytes = options.max_mebibytes;
        add_files(&mut sources, path, options);
        match threads.install(|| check::read(input, &mut sources, &mut diagnostics)) {
            Some(parsed) => Ok(Self { parsed, sources, diagnostics, path: path.to_owned(), threads }),
            None => Err(Diagnostics::new(diagnostics, &Arc::new(sources))),
        }
    }

    /// Checks the model under some options, without parsing it again or starting threads.
    ///
    /// # Errors
    /// Every independent mistake in the files or the options.
    pub fn model(&self, options: &Options) -> Result<Model, Diagnostics> {
        if !(options.tolerance > 0.0 && options.tolerance < 1.0) {
            return Err(unlocated(format!("the tolerance must be above 0 and below 1, but is {}", options.tolerance)));
        }
        let (mut sources, mut diagnostics) = (self.sources.clone(), self.diagnostics.clone());
        add_files(&mut sources, &self.path, options);
        let checked = self.threads.install(|| {
            let overrides = self.parsed.settings(&options.overrides, &mut sources, &mut diagnostics);
            let solve =
                |model: &crate::ir::Model, id| evaluate::value(model, id, &options.for_solvers(&model.time_unit));
            let (checked, mut found) =
                check::check(&sources, &self.parsed, &overrides, &solve, options.max_values, None);
            diagnostics.append(&mut found);
            checked
        });
        Model::new(Loaded { checked, sources: Arc::new(sources), threads: self.threads.clone() }, diagnostics, options)
    }

    /// Starts some work on the model's own threads and returns at once, so that the caller can watch for a reason to
    /// [stop](Options::stop_when) it.
    pub fn spawn(&self, work: impl FnOnce() + Send + 'static) {
        self.threads.spawn(work);
    }

    /// Freeing a large tree takes a while, and nothing waits for it.
    pub(super) fn drop_in_background(self) {
        let Self { parsed, threads, .. } = self;
        threads.spawn(move || drop(parsed));
    }
}

fn add_files(sources: &mut Sources, model: &Path, options: &Options) {
    let file = |(name, bytes): &(String, Arc<[u8]>)| (disk::identity(&disk::resolve(model, name)), bytes.clone());
    sources.disk.given.extend(options.files.iter().map(file));
}

/// Runs one task of an [`Executor`](crate::solve::distributed::Executor) on so many threads, or with 0 on one for each
/// core.
///
/// # Errors
/// A task that is damaged, or comes from another version of `rel`.
pub fn run_task(task: &[u8], threads: usize) -> Result<Vec<u8>, String> {
    start_threads(threads)?.install(|| crate::solve::distributed::run_task(task))
}

fn start_threads(count: usize) -> Result<ThreadPool, String> {
    let builder = ThreadPoolBuilder::new().num_threads(count.min(MAX_THREADS)).stack_size(STACK_SIZE);
    builder.start_handler(|_| prime_allocator()).build().map_err(|reason| format!("cannot start the threads: {reason}"))
}

/// The usual allocator of Linux grows a thread's heap by a call to the system for every page, and hands large tables back
/// at once, until it has seen a large block freed. These blocks are never touched, so they cost next to nothing.
fn prime_allocator() {
    (0..2).for_each(|_| drop(std::hint::black_box(Vec::<u8>::with_capacity(30 << 20))));
}
