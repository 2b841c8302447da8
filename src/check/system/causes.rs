//! Finds the common causes and the stocks of the parts of a structure. They apply without being named, wherever they
//! are declared: in the file, in a library or in an instance.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use crate::check::scope::{Context, Declaration, Scope};
use crate::check::values::Value;
use crate::check::{Checked, Checker, Parsed, all};
use crate::ir::Id;
use crate::ir::settings::{CAUSE_SETTINGS, STOCK_SETTINGS, Setting};
use crate::source::{Diagnostic, Span};
use crate::syntax::tree::{Statement, StatementKind};

/// For each block, the causes that strike it, each with its place among all.
type CausesOfBlocks<'a> = FxHashMap<usize, Vec<(usize, Id<Declaration<'a>>)>>;

pub struct CauseIndex<'a> {
    /// Whether any template holds a common cause or a stock. If not, instances need not be made to look for one.
    is_in_templates: bool,
    /// For each main scope. It is kept so that a measure of each of many instances takes linear time.
    known: FxHashMap<Id<Scope<'a>>, Rc<CausesOfBlocks<'a>>>,
    /// How many statements are being expanded. One of them may yet declare a cause, so nothing is kept meanwhile.
    pub open_expansions: usize,
}

/// A kind of declaration that has `members`.
#[derive(Clone, Copy)]
pub struct ListOwner {
    name: &'static str,
    table: &'static [Setting],
}

impl ListOwner {
    pub const CAUSE: Self = Self { name: "a common cause", table: CAUSE_SETTINGS };
    pub const STOCK: Self = Self { name: "a stock", table: STOCK_SETTINGS };
}

fn lists_parts(kind: &StatementKind) -> bool {
    matches!(kind, StatementKind::CommonCause { .. } | StatementKind::Stock { .. })
}

impl CauseIndex<'_> {
    pub fn new(parsed: &Parsed) -> Self {
        fn has_cause(statement: &Statement, is_inside: bool) -> bool {
            match &statement.kind {
                StatementKind::For { body, .. } => body.iter().any(|inner| has_cause(inner, is_inside)),
                StatementKind::Template { body, .. } => body.iter().any(|inner| has_cause(inner, true)),
                kind => is_inside && lists_parts(kind),
            }
        }
        let is_in_templates = parsed.files().flat_map(|file| &file.statements).any(|own| has_cause(own, false));
        Self { is_in_templates, known: FxHashMap::default(), open_expansions: 0 }
    }

    pub fn is_in_templates(&self) -> bool {
        self.is_in_templates
    }
}

impl<'a> Checker<'a> {
    /// The places among the checked causes of those that strike a block or what it holds. Its stocks are checked too.
    pub fn causes_of(&mut self, root: usize, context: &Context<'a>) -> Checked<Vec<usize>> {
        let of_blocks = self.causes_of_blocks(self.scopes[context.scope].main)?;
        let held = self.systems.declared.held_by(&[root]);
        let mut striking: Vec<_> = held.iter().filter_map(|block| of_blocks.get(block)).flatten().copied().collect();
        striking.sort_unstable_by_key(|&(place, _)| place);
        striking.dedup();
        let causes = all(striking.into_iter().map(|(_, id)| {
            let span = self.declarations[id].span;
            self.usage.referenced.insert(span);
            Ok(if let Value::Cause(events) = self.resolve(id, span)? { events } else { 0..0 })
        }))?;
        Ok(causes.into_iter().flatten().collect())
    }

    /// The `members` are read apart from the rest, so that a measure needs only the causes and stocks of its own parts.
    pub fn listed_parts(
        &mut self,
        span: Span,
        ListOwner { name, table }: ListOwner,
        lines: &'a [Statement],
        context: &Context<'a>,
    ) -> Checked<Vec<usize>> {
        let (settings, well_formed) = self.settings(lines, name, table);
        let Some((_, items)) = settings.get("members") else {
            well_formed?;
            return self.fail(Diagnostic::error(span, format!("{name} needs `members`")));
        };
        let mut members = Vec::new();
        let values = self.flattened(items, context)?;
        all(values.iter().map(|(value, span)| match *value {
            Value::Block(block) if members.contains(&block) => {
                self.fail(Diagnostic::error(*span, "this is a member twice"))
            }
            Value::Block(block) if self.systems.declared.blocks[block].component().is_some() => {
                members.push(block);
                Ok(())
            }
            _ => self.fail(self.mismatch(value, "a component", *span)),
        }))?;
        Ok(members)
    }

    fn causes_of_blocks(&mut self, main: Id<Scope<'a>>) -> Checked<Rc<CausesOfBlocks<'a>>> {
        if let Some(known) = self.causes.known.get(&main) {
            return Ok(known.clone());
        }
        let (mut declared, mut of_blocks) = (Vec::new(), CausesOfBlocks::default());
        self.file_scopes(main).into_iter().try_for_each(|scope| self.collect_causes(scope, &mut declared))?;
        all(declared.into_iter().enumerate().map(|(place, id)| {
            let Declaration { span, statement, ref context, .. } = self.declarations[id];
            let context = context.clone();
            let members = self.within_calls(context.calls.clone(), |checker| {
                let is_stock = matches!(statement.kind, StatementKind::Stock { .. });
                checker.listed_parts(
                    span,
                    if is_stock { ListOwner::STOCK } else { ListOwner::CAUSE },
                    statement.body(),
                    &context,
                )
            })?;
            members.into_iter().for_each(|member| of_blocks.entry(member).or_default().push((place, id)));
            Ok(())
        }))?;
        let of_blocks = Rc::new(of_blocks);
        self.causes.known.extend((self.causes.open_expansions == 0).then(|| (main, of_blocks.clone())));
        Ok(of_blocks)
    }

    fn collect_causes(&mut self, scope: Id<Scope<'a>>, found: &mut Vec<Id<Declaration<'a>>>) -> Checked<()> {
        let with_instances = self.causes.is_in_templates;
        let is_wanted = |kind: &StatementKind| {
            lists_parts(kind) || with_instances && matches!(kind, StatementKind::Instance { .. })
        };
        for id in self.declared_by(scope, &is_wanted) {
            if lists_parts(&self.declarations[id].statement.kind) {
                found.push(id);
            } else if let Value::Instance(inner) = self.resolve(id, self.declarations[id].span)? {
                crate::ir::deeper(|| self.collect_causes(Id::at(inner), found))?;
            }
        }
        Ok(())
    }
}
