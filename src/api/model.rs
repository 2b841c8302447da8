use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use rayon::ThreadPool;

use super::{Diagnostics, Difference, Options, ParsedModel, Results, Status, Verification};
use crate::check::Input;
use crate::evaluate::{self, Explained, Selection};
use crate::ir;
use crate::report::{self, Document};
use crate::solve::{Progress, Settings};
use crate::source::disk::Origin;
use crate::source::git::Revision;
use crate::source::wording::{did_you_mean, quoted_list};
use crate::source::{Diagnostic, Sources};

/// [`Model::check`] must be quick, so it leaves larger processes half explored.
const MAX_STATES_CHECKED: usize = 200_000;

/// A model that has been read and checked, with the options to run it by.
#[derive(Debug)]
pub struct Model {
    pub(super) loaded: Arc<Loaded>,
    warnings: Diagnostics,
    options: Options,
    progress: Arc<Progress>,
}

/// What results keep of their model, to draw it.
pub(super) struct Loaded {
    pub checked: ir::Model,
    pub sources: Arc<Sources>,
    pub threads: Arc<ThreadPool>,
}

impl std::fmt::Debug for Loaded {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(self.sources.first_name())
    }
}

impl Model {
    /// Reads a `.rel` file and what it imports.
    ///
    /// # Errors
    /// Every independent mistake in the files or the options.
    pub fn load(path: impl AsRef<Path>, options: &Options) -> Result<Self, Diagnostics> {
        Self::of_input(&Input::File(path.as_ref()), Origin::Saved, options)
    }

    /// Reads a `.rel` file, its imports and its data as they are at a revision of their git repository.
    ///
    /// # Errors
    /// As for [`Model::load`], and a revision that git does not know.
    pub fn load_revision(revision: &str, path: impl AsRef<Path>, options: &Options) -> Result<Self, Diagnostics> {
        let revision = Revision::find(revision, path.as_ref()).map_err(unlocated)?;
        Self::of_input(&Input::File(path.as_ref()), Origin::Revision(revision), options)
    }

    /// Reads a model from text. Messages name it by `path`, and its imports are relative to that.
    ///
    /// # Errors
    /// Every independent mistake in the text, its imports or the options.
    pub fn from_text(path: impl AsRef<Path>, text: &str, options: &Options) -> Result<Self, Diagnostics> {
        Self::of_input(&Input::Text(path.as_ref(), text), Origin::Saved, options)
    }

    fn of_input(input: &Input<'_>, origin: Origin, options: &Options) -> Result<Self, Diagnostics> {
        let parsed = ParsedModel::new(input, origin, options)?;
        let model = parsed.model(options);
        parsed.drop_in_background();
        model
    }

    /// The model, unless checking it found mistakes or the options name a report that it lacks.
    pub(super) fn new(loaded: Loaded, diagnostics: Vec<Diagnostic>, options: &Options) -> Result<Self, Diagnostics> {
        let mut warnings = Diagnostics::new(diagnostics, &loaded.sources);
        if warnings.status() == Status::Done {
            warnings = warnings.with(options.only.iter().filter_map(|name| unknown_report(&loaded.checked, name)));
        }
        match warnings.status() {
            Status::Done => Ok(Self {
                loaded: Arc::new(loaded),
                warnings,
                options: options.clone(),
                progress: Arc::new(Progress::until(options.stop.clone())),
            }),
            _ => Err(warnings),
        }
    }

    /// What is valid in the model but most likely not meant.
    pub fn warnings(&self) -> &Diagnostics {
        &self.warnings
    }

    /// Solves the reports and tests the expectations. Reaching a limit is no error: the results then hold what was
    /// reached, and their [`Results::status`] says so.
    ///
    /// # Errors
    /// Mistakes that show only in some state or at some time, and measures that do not exist.
    pub fn run(&self) -> Result<Results, Diagnostics> {
        let settings = self.settings();
        let outcome = self
            .loaded
            .threads
            .install(|| evaluate::run(&self.loaded.checked, &self.selection(), &self.loaded.sources, &settings));
        let diagnostics = self.unless_invalid(outcome.diagnostics)?;
        let (reports, expectations) = (outcome.reports, outcome.expectations);
        let document = Document {
            name: self.loaded.sources.first_name().to_owned(),
            overrides: self.options.overrides.clone(),
            tolerance: settings.tolerance,
            seed: settings.seed,
            flags: self.options.flags(),
            reports,
            expectations,
        };
        Ok(Results { document, diagnostics, model: self.loaded.clone() })
    }

    /// Solves each report again by every other method that can, and compares the values.
    ///
    /// # Errors
    /// As for [`Model::run`].
    pub fn verify(&self) -> Result<Verification, Diagnostics> {
        let settings = self.settings();
        let (reports, diagnostics) = self
            .loaded
            .threads
            .install(|| evaluate::verify::verify(&self.loaded.checked, &self.selection(), &settings));
        Ok(Verification { reports, tolerance: settings.tolerance, diagnostics: self.unless_invalid(diagnostics)? })
    }

    /// How many models [`Model::run`] has solved so far, and how many it knows that it must; for another thread to
    /// watch. The second number grows as sampling finds that it needs more draws.
    pub fn progress(&self) -> (usize, usize) {
        (self.progress.finished.load(Ordering::Relaxed), self.progress.begun.load(Ordering::Relaxed))
    }

    /// While [`Model::run`] samples, the relative half-width that it has reached so far, and the one that it aims at
    /// unless the number of runs is given; for another thread to watch. The first may be infinite.
    pub fn precision_so_far(&self) -> Option<(f64, Option<f64>)> {
        self.progress.precision()
    }

    /// Looks for the mistakes that loading cannot see, such as an update that leaves its range, without solving.
    ///
    /// # Errors
    /// Those mistakes.
    pub fn check(&self) -> Result<(), Diagnostics> {
        let max_states = self.options.max_states.min(MAX_STATES_CHECKED);
        self.explained(&Settings { max_states, ..self.settings() }).map(drop)
    }

    /// Says, for each report and expectation, which method would solve it, why, and how large the model is. The
    /// status is [`Status::LimitReached`] if a model is too large to build.
    ///
    /// # Errors
    /// As for [`Model::check`].
    pub fn explain(&self) -> Result<(String, Diagnostics), Diagnostics> {
        let (explained, diagnostics) = self.explained(&self.settings())?;
        Ok((report::explanation::render(&explained, &self.loaded.sources), diagnostics))
    }

    /// Runs an earlier version of the model and then this one, for comparison.
    ///
    /// # Errors
    /// As for [`Model::run`], of either.
    pub fn compare_with(&self, mut old: Self) -> Result<Difference, Diagnostics> {
        let unit = &self.loaded.checked.time_unit;
        let own = &old.loaded.checked.time_unit;
        if own.base == unit.base && own.name != unit.name {
            let in_use = || {
                unlocated(
                    "the old model has another unit of time, which cannot be changed while its results are kept"
                        .to_owned(),
                )
            };
            Arc::get_mut(&mut old.loaded).ok_or_else(in_use)?.checked.show_times_in(unit);
        }
        old.progress = self.progress.clone();
        Ok(Difference { old: old.run()?, new: self.run()? })
    }

    pub(super) fn settings(&self) -> Settings {
        Settings { progress: self.progress.clone(), ..self.options.for_solvers(&self.loaded.checked.time_unit) }
    }

    fn explained(&self, settings: &Settings) -> Result<(Vec<Explained>, Diagnostics), Diagnostics> {
        let explained =
            self.loaded.threads.install(|| evaluate::explain(&self.loaded.checked, &self.selection(), settings));
        let failures =
            explained.iter().flat_map(|item| &item.measures).filter_map(|(_, found)| found.as_ref().err().cloned());
        let diagnostics = self.unless_invalid(failures.collect())?;
        Ok((explained, diagnostics))
    }

    fn unless_invalid(&self, found: Vec<Diagnostic>) -> Result<Diagnostics, Diagnostics> {
        self.progress.require_unbroken().map_err(|reason| self.warnings.with([reason]))?;
        let all = self.warnings.with(found);
        if all.status() == Status::Invalid { Err(all) } else { Ok(all) }
    }

    pub(super) fn selection(&self) -> Selection<'_> {
        let only = &self.options.only;
        let reports = self
            .loaded
            .checked
            .reports
            .iter()
            .filter(|report| only.is_empty() || only.iter().any(|name| ir::is_named(&report.name, name)));
        Selection {
            reports: reports.collect(),
            expectations: self.loaded.checked.expectations.iter().filter(|_| only.is_empty()).collect(),
        }
    }
}

pub(super) fn unlocated(message: String) -> Diagnostics {
    Diagnostics::new(vec![Diagnostic::unlocated(message)], &Arc::default())
}

fn unknown_report(model: &ir::Model, name: &str) -> Option<Diagnostic> {
    let names = || model.reports.iter().map(|report| report.name.as_str());
    let all_of_them =
        || (!model.reports.is_empty()).then(|| format!("its reports are {}", quoted_list(names(), "and")).into());
    let error = || {
        Diagnostic::unlocated(format!("the model has no report `{name}`"))
            .maybe_help(did_you_mean(name, names()).or_else(all_of_them))
    };
    (!model.reports.iter().any(|report| ir::is_named(&report.name, name))).then(error)
}
