//! From the tree to the IR: names, dimensions, types and cycles.
//!
//! The checker evaluates as it goes. Constants are folded, loops and comprehensions are expanded, and each row of a
//! sweep is checked with its own values. A declaration is checked when it is first needed, so order does not matter.

mod data;
mod declarations;
mod files;
mod index;
mod names;
mod network;
mod process;
mod report;
mod scope;
mod system;
mod values;
mod warnings;

use rustc_hash::{FxHashMap, FxHashSet};

pub(crate) use files::{Input, Parsed, read};
pub(crate) use index::Index;
#[cfg(test)]
pub(crate) use values::functions::function_names;

use self::scope::{Declaration, Scope};
use crate::ir::structure::{CommonCause, Structure};
use crate::ir::{Arena, ExprId, Id, Model, Process};
use crate::numeric::Estimate;
use crate::source::{Diagnostic, Sources, Span};

/// The most expressions, loop passes and list items that a model may expand into.
pub const DEFAULT_MAX_VALUES: usize = 20_000_000;

/// Computes an expression that holds a measure. The checker needs that only when a measure decides how many rows or
/// loop passes there are.
pub type Oracle<'a> = &'a dyn Fn(&Model, ExprId) -> Result<Estimate, Diagnostic>;

/// Proof that a mistake has been reported, so that what depends on it can give up in silence.
#[derive(Clone, Copy, Debug)]
struct Reported;

type Checked<T> = Result<T, Reported>;

struct Checker<'a> {
    sources: &'a Sources,
    parsed: &'a Parsed,
    oracle: Oracle<'a>,
    model: Model,
    diagnostics: Vec<Diagnostic>,
    /// Where an error has been reported already.
    faulty: FxHashSet<Span>,
    scopes: Arena<Scope<'a>>,
    declarations: Arena<Declaration<'a>>,
    /// The declarations being checked, outermost first.
    in_progress: Vec<Id<Declaration<'a>>>,
    process_scopes: FxHashMap<Id<Process>, Id<Scope<'a>>>,
    /// Every component, system and gate so far. Its causes are those of the latest measure.
    blocks: Structure,
    causes: Vec<CommonCause>,
    process_blocks: FxHashMap<Id<Process>, usize>,
    /// What a measure of each block sees.
    seen: FxHashMap<usize, Checked<system::structure_measures::Seen>>,
    data_sets: Vec<data::DataSet>,
    loaded: FxHashMap<data::load::Loading, Checked<usize>>,
    /// By the distribution that stands for each.
    fits: FxHashMap<Id<crate::ir::Distribution>, data::fits::KnownFit>,
    /// The name and the scope of each network.
    networks: Vec<(String, Id<Scope<'a>>)>,
    /// The outcomes that nodes were declared with, by the expression of the node's value.
    declared_outcomes: FxHashMap<ExprId, Vec<network::outcomes::Outcome>>,
    /// The process whose field was looked up last.
    last_opened: Option<Id<Process>>,
    /// The states that `from:` starts in, each with the place of its process.
    other_starts: FxHashSet<(Span, i64)>,
    /// The names, where they are declared, that something refers to.
    used: FxHashSet<Span>,
    /// Whether a loop or a comprehension had no passes, so that what it refers to was never looked up.
    has_skipped_code: bool,
    index: Option<Index>,
    passes: usize,
    max_values: usize,
    /// Whether the model has outgrown that, after which nothing more is expanded.
    exhausted: bool,
}

/// Checks a parsed model. The model may be run only if none of the diagnostics is an error or a limit.
/// The index is filled in if there is one.
pub fn check(
    sources: &Sources,
    parsed: &Parsed,
    oracle: Oracle<'_>,
    max_values: usize,
    index: Option<&mut Index>,
) -> (Model, Vec<Diagnostic>) {
    let mut checker = Checker {
        sources,
        parsed,
        oracle,
        model: Model::default(),
        diagnostics: Vec::new(),
        faulty: FxHashSet::default(),
        scopes: Arena::default(),
        declarations: Arena::default(),
        in_progress: Vec::new(),
        process_scopes: FxHashMap::default(),
        blocks: Structure { blocks: Vec::new(), causes: Vec::new() },
        causes: Vec::new(),
        process_blocks: FxHashMap::default(),
        seen: FxHashMap::default(),
        data_sets: Vec::new(),
        loaded: FxHashMap::default(),
        fits: FxHashMap::default(),
        networks: Vec::new(),
        declared_outcomes: FxHashMap::default(),
        last_opened: None,
        other_starts: FxHashSet::default(),
        used: FxHashSet::default(),
        has_skipped_code: false,
        index: index.is_some().then(Index::default),
        passes: 0,
        max_values,
        exhausted: false,
    };
    checker.set_time_unit();
    let file = checker.file_scope(Vec::new());
    checker.check_settings(file);
    checker.resolve_all(file);
    checker.reports_and_expectations(file);
    checker.warn_of_unreachable(file);
    checker.warn_of_unused(file);
    checker.describe_declarations();
    checker.list_drawings(file);
    if let Some((wanted, found)) = index.zip(checker.index) {
        *wanted = found;
    }
    (checker.model, checker.diagnostics)
}

impl Checker<'_> {
    fn report(&mut self, diagnostic: Diagnostic) -> Reported {
        let repeated = diagnostic.is_error() && diagnostic.span().is_some_and(|span| !self.faulty.insert(span));
        if !repeated && !self.exhausted {
            self.diagnostics.push(diagnostic);
        }
        Reported
    }

    fn fail<T>(&mut self, diagnostic: Diagnostic) -> Checked<T> {
        Err(self.report(diagnostic))
    }

    /// Reports a mistake in a value, unless it is in a branch that is not taken, such as `x[i - 1]` in
    /// `if i > 1 then x[i - 1] else 0`.
    fn fail_if_live<T>(&mut self, context: &scope::Context<'_>, diagnostic: Diagnostic) -> Checked<T> {
        if context.dead { Err(Reported) } else { self.fail(diagnostic) }
    }

    fn spent(&self) -> usize {
        self.passes + self.model.expressions.len()
    }

    /// Counts passes of a loop against the limit.
    fn spend(&mut self, passes: f64, span: Span) -> Checked<()> {
        if self.spent() as f64 + passes > self.max_values as f64 {
            let limit = crate::source::wording::count(self.max_values);
            let help = format!(
                "loops, ranges and sweeps may expand into at most {limit} values in all; `--max-values` allows more"
            );
            self.report(Diagnostic::limit(span, "the model grows too large here").help(help));
            self.exhausted = true;
        }
        self.passes += passes.min(self.max_values as f64) as usize;
        if self.exhausted { Err(Reported) } else { Ok(()) }
    }

    /// Gives up at once on a loop whose first passes show that all of them would be far too much. `before` is what had
    /// been spent after its first pass, which may have checked declarations that the others find ready.
    fn foresee(&mut self, before: usize, [done, all]: [usize; 2], span: Span) -> Checked<()> {
        let projected = (self.spent() - before) as f64 / done.saturating_sub(1).max(1) as f64 * (all - done) as f64;
        // Passes may get smaller, as those over pairs do.
        let is_hopeless =
            done > 1 && self.spent() - before > self.max_values / 200 && projected > 2.5 * self.max_values as f64;
        self.spend(if is_hopeless { projected } else { 0.0 }, span)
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
