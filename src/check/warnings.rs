//! What is valid but most likely not meant.

use rustc_hash::FxHashSet;

use super::Checker;
use super::scope::{Declaration, DeclarationState, Scope};
use super::values::Value;
use crate::ir::{Id, Process};
use crate::numeric::graph::reachable;
use crate::numeric::sparse::Sparse;
use crate::source::{Diagnostic, Span};
use crate::syntax::tree::StatementKind;

/// What has been seen in use, for the warnings about what is unused or unreachable.
#[derive(Default)]
pub struct Usage {
    /// The places that have had their warning of texts that are nearly the same.
    pub similar_texts: FxHashSet<Span>,
    /// The names, where they are declared, that something refers to.
    pub referenced: FxHashSet<Span>,
    /// The states that `from:` starts in, each with the place of its process.
    pub other_starts: FxHashSet<(Span, i64)>,
    /// Whether a loop or a comprehension had no passes, so that what it refers to was never looked up.
    pub has_skipped_code: bool,
}

impl<'a> Checker<'a> {
    pub(super) fn warn_of_unreachable(&mut self, declarations: &[Id<Declaration<'a>>]) {
        for &id in declarations {
            if let DeclarationState::Done(Ok(Value::Process(process))) = self.declarations[id].progress {
                self.warn_of_unreachable_in(process, self.processes.scopes[&process]);
            }
        }
    }

    /// Follows the transitions whatever their rates: a rate that happens to be zero in this run is no reason for a warning.
    fn warn_of_unreachable_in(&mut self, id: Id<Process>, scope: Id<Scope<'a>>) {
        let process = &self.model.processes[id];
        let count = process.variables.first().map_or(0, |&holder| self.model.variables[holder].states.len());
        if count == 0 {
            return;
        }
        let mut arrows = vec![Vec::new(); count];
        for rule in &process.rules {
            let targets = rule
                .outcomes
                .iter()
                .flat_map(|outcome| &outcome.updates)
                .filter_map(|(_, target)| self.model.constant(target.id));
            if let Some(source) = rule.source {
                arrows[source as usize].extend(targets.map(|target| (target.value() as usize, 1.0)));
            }
        }
        let other_starts = (0..count).filter(|&state| self.usage.other_starts.contains(&(process.span, state as i64)));
        let reached = reachable(
            &Sparse::from_rows(arrows),
            process.start.states.iter().map(|(state, _)| state[0] as usize).chain(other_starts),
        );
        for declaration in self.members(scope).into_iter().flat_map(|member| member.declarations) {
            let declaration = &self.declarations[declaration];
            if matches!(declaration.progress, DeclarationState::Done(Ok(Value::State(_, state))) if !reached[state as usize])
                && matches!(declaration.statement.kind, StatementKind::States(_))
            {
                let warning =
                    Diagnostic::warning(declaration.span, format!("the state `{}` is never reached", declaration.key));
                self.diagnostics.push(warning.help("no path of transitions leads to it from the start"));
            }
        }
    }

    /// A file without reports is a library, and an imported file's declarations are there for others too. After a
    /// mistake, or with code that was never expanded, some uses have not been seen.
    pub(super) fn warn_of_unused(&mut self, file: Id<Scope<'a>>) {
        let has_questions = !self.model.reports.is_empty() || !self.model.expectations.is_empty();
        if !has_questions || self.usage.has_skipped_code || self.parsed.has_mistakes || !self.error_spans.is_empty() {
            return;
        }
        // The body of a function or a template that is never called has not been looked at.
        let callables = self
            .declared_by(file, &|kind| matches!(kind, StatementKind::Function { .. } | StatementKind::Template { .. }));
        let has_idle_code = callables.iter().any(|&id| !self.usage.referenced.contains(&self.declarations[id].span));
        let mut scopes = vec![file];
        while let Some(scope) = scopes.pop() {
            for id in self.members(scope).into_iter().flat_map(|member| member.declarations) {
                let declaration = &self.declarations[id];
                let kind = &declaration.statement.kind;
                if let (StatementKind::Process { .. }, DeclarationState::Done(Ok(Value::Process(process)))) =
                    (kind, &declaration.progress)
                {
                    scopes.push(self.processes.scopes[process]);
                }
                let is_part_of_state = matches!(kind, StatementKind::States(_) | StatementKind::Variable { .. });
                // An instance may be there for its common causes alone.
                let may_act = matches!(kind, StatementKind::Instance { .. }) && self.causes.is_in_templates();
                if !is_part_of_state
                    && !may_act
                    && (!has_idle_code || declaration.statement.parameters().is_some())
                    && self.parsed.is_in_root(declaration.span)
                    && self.usage.referenced.insert(declaration.span)
                {
                    self.diagnostics.push(Diagnostic::warning(
                        declaration.span,
                        format!("`{}` is never used", declaration.key.name.trim_end_matches("()")),
                    ));
                }
            }
        }
    }
}
