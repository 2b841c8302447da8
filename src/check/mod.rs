//! From the tree to the IR: names, dimensions, types and cycles.
//!
//! The checker evaluates as it goes. Constants are folded, loops and comprehensions are expanded, and each row of a
//! sweep is checked with its own values. A declaration is checked when it is first needed, so order does not matter.

mod budget;
mod calls;
mod data;
mod declarations;
mod files;
mod index;
mod inputs;
mod names;
mod namespaces;
mod network;
mod process;
mod report;
mod scope;
mod system;
mod tables;
mod templates;
mod values;
mod warnings;

use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

pub(crate) use calls::callable_name;
pub(crate) use files::{Input, Parsed, is_built_in, read};
pub(crate) use index::Index;
#[cfg(test)]
pub(crate) use values::functions::function_names;

use self::scope::{Declaration, Scope};

use crate::ir::{Arena, ExprId, Id, Model};
use crate::numeric::Estimate;
use crate::source::{Diagnostic, FileId, Sources, Span};

/// The most expressions, loop passes and list items that a model may expand into.
pub const DEFAULT_MAX_VALUES: usize = 20_000_000;

/// Computes an expression that holds a measure. The checker needs that only when a measure decides how many rows or
/// loop passes there are.
pub type MeasureSolver<'a> = &'a dyn Fn(&Model, ExprId) -> Result<Estimate, Diagnostic>;

/// Proof that a mistake has been reported, so that what depends on it can give up in silence.
#[derive(Clone, Copy, Debug)]
struct Reported;

type Checked<T> = Result<T, Reported>;

struct Checker<'a> {
    sources: &'a Sources,
    parsed: &'a Parsed,
    overrides: &'a [files::Setting],
    solve_measure: MeasureSolver<'a>,
    model: Model,
    diagnostics: Vec<Diagnostic>,
    /// Where an error has been reported already.
    error_spans: FxHashSet<Span>,
    scopes: Arena<Scope<'a>>,
    declarations: Arena<Declaration<'a>>,
    /// The declarations being checked, outermost first.
    in_progress: Vec<Id<Declaration<'a>>>,
    /// The calls of functions and templates that led to the present place.
    calls: Option<Rc<calls::CallSite>>,
    /// The name of each function and template, with that under which its scope keeps it.
    callable_names: FxHashMap<Arc<str>, Arc<str>>,
    has_instances: bool,
    /// The scope of each library, beside each main scope.
    libraries: FxHashMap<(Id<Scope<'a>>, FileId), Id<Scope<'a>>>,
    causes: system::causes::CauseIndex<'a>,
    tables: tables::Tables,
    processes: process::Processes<'a>,
    systems: system::Systems,
    networks: network::Networks<'a>,
    data: data::DataAndFits<'a>,
    usage: warnings::Usage,
    budget: budget::Budget,
    /// Set while the value of a `sensitivity` is checked.
    scaling: Option<report::decisions::Scaling<'a>>,
    index: Option<Index>,
}

/// Checks a parsed model. The model may be run only if none of the diagnostics is an error or a limit.
/// The index is filled in if there is one.
pub fn check(
    sources: &Sources,
    parsed: &Parsed,
    overrides: &[files::Setting],
    solve_measure: MeasureSolver<'_>,
    max_values: usize,
    index: Option<&mut Index>,
) -> (Model, Vec<Diagnostic>) {
    let mut checker = Checker {
        sources,
        parsed,
        overrides,
        solve_measure,
        model: Model::default(),
        diagnostics: Vec::new(),
        error_spans: FxHashSet::default(),
        scopes: Arena::default(),
        declarations: Arena::default(),
        in_progress: Vec::new(),
        calls: None,
        callable_names: scope::callable_names(parsed),
        has_instances: false,
        libraries: FxHashMap::default(),
        causes: system::causes::CauseIndex::new(parsed),
        tables: Default::default(),
        processes: Default::default(),
        systems: Default::default(),
        networks: Default::default(),
        data: Default::default(),
        usage: Default::default(),
        budget: budget::Budget::new(max_values),
        scaling: None,
        index: index.is_some().then(Index::default),
    };
    checker.set_time_unit();
    let file = checker.file_scope(Vec::new());
    checker.check_settings(file);
    let files = checker.file_scopes(file);
    files.iter().for_each(|&scope| _ = checker.resolve_all(scope));
    checker.reports_and_expectations(file);
    let declarations = checker.declarations_under(&files);
    checker.warn_of_unreachable(&declarations);
    checker.warn_of_unused(file);
    checker.describe_declarations();
    checker.list_inputs(&declarations);
    checker.list_drawings(&declarations);
    if let Some((wanted, found)) = index.zip(checker.index) {
        *wanted = found;
    }
    (checker.model, checker.diagnostics)
}

impl Checker<'_> {
    fn report(&mut self, diagnostic: Diagnostic) -> Reported {
        let repeated = diagnostic.is_error() && diagnostic.span().is_some_and(|span| !self.error_spans.insert(span));
        if !repeated && !self.budget.is_exhausted {
            self.diagnostics.push(self.with_cells(self.with_calls(diagnostic)));
        }
        Reported
    }

    fn fail<T>(&mut self, diagnostic: Diagnostic) -> Checked<T> {
        Err(self.report(diagnostic))
    }

    /// Reports a mistake in a value, unless it is in a branch that is not taken, such as `x[i - 1]` in
    /// `if i > 1 then x[i - 1] else 0`.
    fn fail_if_live<T>(&mut self, context: &scope::Context<'_>, diagnostic: Diagnostic) -> Checked<T> {
        if context.is_unreachable { Err(Reported) } else { self.fail(diagnostic) }
    }

    /// Tries a check, and reports nothing of it unless the model has grown too large.
    fn quietly<T>(&mut self, work: impl FnOnce(&mut Self) -> Checked<T>) -> Option<T> {
        let (reported, error_spans) = (self.diagnostics.len(), std::mem::take(&mut self.error_spans));
        let result = work(self).ok().filter(|_| self.error_spans.is_empty());
        self.diagnostics.truncate(if self.budget.is_exhausted { usize::MAX } else { reported });
        self.error_spans = error_spans;
        result
    }

    /// Source text for use in a message or as a name: on one line, without comments.
    fn text(&self, span: Span) -> String {
        crate::syntax::one_line(self.sources.slice(span))
    }
}

/// Collects results only after all have been computed, so that each independent mistake is reported.
fn all<T>(results: impl IntoIterator<Item = Checked<T>>) -> Checked<Vec<T>> {
    let (results, mut outcome) = (results.into_iter(), Ok(()));
    let mut values = Vec::with_capacity(results.size_hint().0);
    results
        .for_each(|result| result.map(|value| values.push(value)).unwrap_or_else(|reported| outcome = Err(reported)));
    outcome.map(|()| values)
}
