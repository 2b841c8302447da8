//! Event trees with linked fault trees.
//!
//! The sequences of a tree that reach one end state become one gate, with a `not` for each success, so the solvers give
//! its probability exactly whatever parts the columns share.

use std::rc::Rc;
use std::sync::Arc;

use super::LogicSense;
use super::structure_measures::{Risk, RiskTerm};
use crate::check::scope::{Context, Key, Scope, ScopeKind};
use crate::check::values::Value;
use crate::check::values::arguments::Call;
use crate::check::{Checked, Checker, Reported, all};
use crate::ir::quantities::Quantity;
use crate::ir::structure::{self, BlockKind, ColumnOutcome, Component, Group, Logic, Sequence};
use crate::ir::{Dimension, EventTreeNode, Id, MeasureKind, Placed, Table, ValueTable, deeper};
use crate::source::wording::{counted, did_you_mean};
use crate::source::{Diagnostic, FileId, Span};
use crate::syntax::tree::{Expr, Item, Name, Statement, StatementKind};

pub struct EventTree {
    pub name: String,
    span: Span,
    /// Nothing for a tree that only others lead to.
    frequency: Option<Placed>,
    /// With every transfer followed to its end states.
    sequences: Vec<Sequence>,
    pub nodes: Vec<EventTreeNode>,
    /// What an export needs of it, once it has been measured.
    whole: Option<Arc<structure::EventTree>>,
}

#[derive(Debug)]
pub struct EndState {
    name: Arc<str>,
    within: Within,
}

/// The event trees that count for an end state.
#[derive(Clone, Copy, Debug)]
enum Within {
    /// All beside the main scope at this place.
    Model(usize),
    Library(usize, FileId),
    Tree(usize),
}

struct Row {
    /// For each column whether it has failed, or nothing for `_`.
    outcomes: Vec<Option<bool>>,
    /// The sequences from its end on.
    rest: Vec<Sequence>,
    label: String,
    span: Span,
}

fn word_of(outcome: Option<bool>) -> &'static str {
    outcome.map_or("_", |has_failed| if has_failed { "fails" } else { "works" })
}

impl<'a> Checker<'a> {
    pub fn event_tree(
        &mut self,
        (key, span): (&Key, Span),
        columns: &'a [Item],
        lines: &'a [Statement],
        context: &Context<'a>,
    ) -> Checked<Value> {
        let passes = self.expand_items(columns, context)?;
        let columns = all(passes.iter().map(|(item, pass)| self.column_of_tree(&item.value, pass)))?;
        let (mut frequency, mut rows) = (None::<Placed>, Vec::new());
        all(lines.iter().map(|line| {
            let StatementKind::Row { keys, value } = &line.kind else { return Err(Reported) };
            match (&keys[..], frequency) {
                ([key], earlier) if key.as_name().is_some_and(|name| &*name.text == "frequency") => match earlier {
                    Some(earlier) => {
                        return self.fail(
                            Diagnostic::error(key.span, "`frequency` is given twice").also(earlier.span, "first here"),
                        );
                    }
                    None => frequency = Some(self.steady_number(value, Quantity::Rate, context)?),
                },
                _ => rows.push(self.row_of_tree(line.span, keys, value, columns.len(), context)?),
            }
            Ok(())
        }))?;
        let names: Vec<&str> = columns.iter().map(|(name, _)| &**name).collect();
        let mut nodes = Vec::new();
        self.branch(&rows.iter().collect::<Vec<_>>(), &mut vec![None; names.len()], (&names, span), None, &mut nodes)?;
        let mut sequences = Vec::new();
        for row in rows {
            let own = row.outcomes.iter().zip(&columns).filter_map(|(&has_failed, (column, block))| {
                Some(ColumnOutcome { column: column.clone(), block: *block, has_failed: has_failed? })
            });
            for Sequence { outcomes, end } in row.rest {
                self.spend((outcomes.len() + columns.len()) as f64, row.span)?;
                sequences.push(Sequence { outcomes: own.clone().chain(outcomes).collect(), end });
            }
        }
        self.systems.event_trees.push(EventTree {
            name: key.to_string(),
            span,
            frequency,
            sequences,
            nodes,
            whole: None,
        });
        Ok(Value::EventTree(self.systems.event_trees.len() - 1))
    }

    /// The name and the block of a column.
    fn column_of_tree(&mut self, written: &'a Expr, context: &Context<'a>) -> Checked<(Arc<str>, usize)> {
        let (text, span) = (self.text(written.span).to_string(), written.span);
        let block = match self.group(written, LogicSense::Failed, context) {
            Some(group) => self.add_block(String::new(), span, BlockKind::Group(group?)),
            None => match self.value(written, context)? {
                value @ Value::Number(..) => {
                    let number = self.as_number(&value, span)?;
                    let number = self.require(number, Dimension::PLAIN)?;
                    let probability = Some(self.require_steady_in_range(number, Quantity::Probability, context)?);
                    self.add_block(
                        text.clone(),
                        span,
                        BlockKind::Component(Box::new(Component { probability, ..Component::default() })),
                    )
                }
                value => self.as_block(&value, LogicSense::Failed, span)?,
            },
        };
        Ok((
            Some(self.systems.declared.blocks[block].name.clone())
                .filter(|name| !name.is_empty())
                .unwrap_or(text)
                .into(),
            block,
        ))
    }

    fn row_of_tree(
        &mut self,
        span: Span,
        keys: &[Expr],
        end: &'a Expr,
        columns: usize,
        context: &Context<'a>,
    ) -> Checked<Row> {
        let outcomes = all(keys.iter().map(|key| {
            let word = key.as_name().map_or("", |name| &*name.text);
            [Some(false), Some(true), None].into_iter().find(|&outcome| word_of(outcome) == word).ok_or_else(|| {
                let error = Diagnostic::error(key.span, "an outcome is `works`, `fails`, or `_` for either");
                self.report(error.maybe_help(did_you_mean(word, ["works", "fails", "frequency"])))
            })
        }))?;
        if outcomes.len() != columns {
            let message = format!(
                "this row has {}, but the tree has {}",
                counted(outcomes.len(), "outcome"),
                counted(columns, "column")
            );
            return self.fail(Diagnostic::error(span, message));
        }
        let is_new = |name: &&Name| {
            !context.locals().any(|local| local.name == name.text)
                && self.holder_of(&name.text, context.scope).is_none()
        };
        let name = match end.as_name().filter(is_new) {
            Some(name) => name.text.clone(),
            None => match self.value(end, context)? {
                Value::EndState(end) => end.name.clone(),
                Value::EventTree(tree) => {
                    let EventTree { name, frequency, sequences, .. } = &self.systems.event_trees[tree];
                    let Some(frequency) = frequency else {
                        return Ok(Row { outcomes, rest: sequences.clone(), label: format!("go on in {name}"), span });
                    };
                    let error = Diagnostic::error(
                        end.span,
                        format!("no row can go on in `{name}`, since it has an initiator of its own"),
                    );
                    return self.fail(error.also(frequency.span, "this is its frequency"));
                }
                other => {
                    return self.fail(self.mismatch(
                        &other,
                        "an event tree, or a new name for an end state,",
                        end.span,
                    ));
                }
            },
        };
        Ok(Row { outcomes, label: name.to_string(), rest: vec![Sequence { outcomes: Vec::new(), end: name }], span })
    }

    /// Splits the cases by the first column that any of their rows asks about, until one row is left. That shows any case
    /// which is missed or covered twice, and gives the nodes of the diagram.
    fn branch(
        &mut self,
        rows: &[&Row],
        case: &mut [Option<bool>],
        (columns, span): (&[&str], Span),
        parent: Option<(usize, bool)>,
        nodes: &mut Vec<EventTreeNode>,
    ) -> Checked<()> {
        self.spend((1 + rows.len()) as f64, span)?;
        let asked = (0..case.len())
            .find(|&column| case[column].is_none() && rows.iter().any(|row| row.outcomes[column].is_some()));
        let words = || case.iter().map(|&outcome| word_of(outcome)).collect::<Vec<_>>().join(", ");
        let label = match (asked, rows) {
            (Some(column), _) => columns[column].to_owned(),
            (None, [only]) => only.label.clone(),
            (None, [first, second, ..]) => {
                let error = Diagnostic::error(second.span, format!("two rows cover the case `{}`", words()));
                return self.fail(error.also(first.span, "this is the other"));
            }
            (None, []) => return self.fail(Diagnostic::error(span, format!("no row covers the case `{}`", words()))),
        };
        let own = nodes.len();
        nodes.push(EventTreeNode { label, parent });
        let Some(column) = asked else { return Ok(()) };
        for has_failed in [false, true] {
            case[column] = Some(has_failed);
            let left: Vec<&Row> =
                rows.iter().copied().filter(|row| row.outcomes[column] != Some(!has_failed)).collect();
            deeper(|| self.branch(&left, case, (columns, span), Some((own, has_failed)), nodes))?;
        }
        case[column] = None;
        Ok(())
    }

    /// The end state with a name that nothing declares, if a row of an event tree ends in that name.
    pub fn end_state(&mut self, name: &Name, scope: Id<Scope<'a>>) -> Option<Value> {
        let names = self.systems.end_names.get_or_insert_with(|| {
            let (mut names, mut pending) =
                (Vec::new(), Vec::from_iter(self.parsed.files().flat_map(|file| &file.statements)));
            while let Some(statement) = pending.pop() {
                match &statement.kind {
                    StatementKind::For { body, .. } | StatementKind::Template { body, .. } => pending.extend(body),
                    StatementKind::EventTree { rows, .. } => {
                        names.extend(rows.iter().filter_map(|row| match &row.kind {
                            StatementKind::Row { value, .. } => Some(value.as_name()?.text.clone()),
                            _ => None,
                        }))
                    }
                    _ => {}
                }
            }
            names.into_iter().collect()
        });
        let name = names.get(&name.text)?.clone();
        let outermost = std::iter::successors(Some(scope), |&scope| self.scopes[scope].parent).last()?;
        let within = match (&self.scopes[outermost].kind, self.scopes[scope].main.index()) {
            (&ScopeKind::Library(file), main) => Within::Library(main, file),
            (_, main) => Within::Model(main),
        };
        Some(Value::EndState(Rc::new(EndState { name, within })))
    }

    /// `tree.name`
    pub fn end_state_of_tree(&mut self, tree: usize, name: &Name) -> Checked<Value> {
        let own = &self.systems.event_trees[tree];
        if own.sequences.iter().any(|sequence| sequence.end == name.text) {
            return Ok(Value::EndState(Rc::new(EndState { name: name.text.clone(), within: Within::Tree(tree) })));
        }
        let error = Diagnostic::error(name.span, format!("no sequence of `{}` ends in `{}`", own.name, name.text));
        self.fail(error.maybe_help(did_you_mean(&name.text, own.sequences.iter().map(|sequence| &*sequence.end))))
    }

    fn collect_event_trees(&mut self, scope: Id<Scope<'a>>, found: &mut Vec<usize>) -> Checked<()> {
        let is_wanted =
            |kind: &StatementKind| matches!(kind, StatementKind::EventTree { .. } | StatementKind::Instance { .. });
        for id in self.declared_by(scope, &is_wanted) {
            let (span, before) = (self.declarations[id].span, found.len());
            match self.resolve(id, span)? {
                Value::EventTree(tree) => found.push(tree),
                Value::Instance(inner) => deeper(|| self.collect_event_trees(Id::at(inner), found))?,
                _ => {}
            }
            self.usage.referenced.extend((found.len() > before).then_some(span));
        }
        Ok(())
    }

    pub(super) fn risk_of_end_state(&mut self, end: &EndState, span: Span, context: &Context<'a>) -> Checked<Risk> {
        let (mut trees, mut terms) = (Vec::new(), Vec::new());
        match end.within {
            Within::Tree(tree) => trees.push(tree),
            Within::Model(main) | Within::Library(main, _) => self
                .file_scopes(Id::at(main))
                .into_iter()
                .try_for_each(|scope| self.collect_event_trees(scope, &mut trees))?,
        }
        if let Within::Library(_, file) = end.within {
            trees.retain(|&tree| {
                self.parsed.graph.visible_from(file).contains(&self.systems.event_trees[tree].span.file)
            });
        }
        for tree in trees {
            let sequences = self.systems.event_trees[tree].sequences.iter().filter(|own| own.end == end.name);
            let sequences: Vec<Sequence> = sequences.cloned().collect();
            if self.systems.event_trees[tree].frequency.is_some() && !sequences.is_empty() {
                terms.push(self.term_of(tree, &sequences, context)?);
            }
        }
        match terms.is_empty() {
            true => self.fail(Diagnostic::error(
                span,
                format!("no event tree with a `frequency` leads to `{}` here", end.name),
            )),
            false => Ok(Risk { terms }),
        }
    }

    /// The gate that is down where a tree takes any of some sequences.
    fn term_of(&mut self, tree: usize, sequences: &[Sequence], context: &Context<'a>) -> Checked<RiskTerm> {
        let EventTree { ref name, span, frequency, .. } = self.systems.event_trees[tree];
        let name = format!("{name}_{}", sequences[0].end);
        let gate = |sequence: &Sequence| {
            let condition = |own: &ColumnOutcome| match own.has_failed {
                true => own.block,
                false => self.add_block(String::new(), span, BlockKind::Group(Group::new(Logic::Not, vec![own.block]))),
            };
            let conditions: Vec<usize> = sequence.outcomes.iter().map(condition).collect();
            let kind = match conditions.len() {
                0 => BlockKind::Constant(Placed { id: self.exact(1.0, span), span }),
                count => BlockKind::Group(Group::new(Logic::Failed(count), conditions)),
            };
            self.add_block(String::new(), span, kind)
        };
        let any = Group::new(Logic::Failed(1), sequences.iter().map(gate).collect());
        let root = self.add_block(name, span, BlockKind::Group(any));
        let (structure, places) = self.extract_structure(root, context)?;
        self.model.structures[structure].event_tree = Some(self.whole_tree(tree, context)?);
        Ok(RiskTerm { structure, places, initiator: frequency.map(|frequency| (tree, frequency)) })
    }

    fn whole_tree(&mut self, tree: usize, context: &Context<'a>) -> Checked<Arc<structure::EventTree>> {
        let EventTree { ref name, span, frequency, ref sequences, ref whole, .. } = self.systems.event_trees[tree];
        if let Some(known) = whole {
            return Ok(known.clone());
        }
        let (name, mut sequences) = (name.clone(), sequences.clone());
        let blocks = sequences.iter().flat_map(|sequence| &sequence.outcomes).map(|outcome| outcome.block);
        let root =
            self.add_block(String::new(), span, BlockKind::Group(Group::new(Logic::Failed(1), blocks.collect())));
        let (columns, places) = self.extract_structure(root, context)?;
        sequences
            .iter_mut()
            .flat_map(|sequence| &mut sequence.outcomes)
            .for_each(|outcome| outcome.block = places[&outcome.block]);
        Ok(self.systems.event_trees[tree]
            .whole
            .insert(Arc::new(structure::EventTree { name, frequency, columns, sequences }))
            .clone())
    }

    fn value_of_risk(&mut self, risk: &Risk, time: Option<Placed>, span: Span) -> crate::ir::ExprId {
        self.weighted_sum(risk, span, |checker, term| {
            Some(checker.structure_measure(MeasureKind::Unavailability, term.structure, time, span))
        })
    }

    pub fn frequency(&mut self, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let unnamed = self.arguments(call, &[])?.unnamed;
        let (end, time) = self.whole_and_time(&unnamed, "an end state", call)?;
        let risk = match self.value(end, context)? {
            Value::EndState(state) => self.risk_of_end_state(&state, end.span, context)?,
            Value::EventTree(tree) if let Some(frequency) = self.systems.event_trees[tree].frequency => {
                return Ok(Value::Number(frequency.id, Dimension::RATE));
            }
            other => {
                let help =
                    matches!(other, Value::Block(_) | Value::Process(_)).then_some("how often it fails is its `rocof`");
                return self.fail(self.mismatch(&other, "an end state", end.span).maybe_help(help));
            }
        };
        let time = self.time_of_risk(&risk, time, call, context)?;
        Ok(Value::Number(self.value_of_risk(&risk, time, call.span), Dimension::RATE))
    }

    /// For a tree without a frequency, it has the probability of each sequence.
    pub fn sequences(&mut self, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let unnamed = self.arguments(call, &[])?.unnamed;
        let (written, time) = self.whole_and_time(&unnamed, "an event tree", call)?;
        let tree = match self.value(written, context)? {
            Value::EventTree(tree) => tree,
            other => return self.fail(self.mismatch(&other, "an event tree", written.span)),
        };
        let sequences = self.systems.event_trees[tree].sequences.clone();
        let risk = Risk { terms: all(sequences.chunks(1).map(|one| self.term_of(tree, one, context)))? };
        let (time, dimension) = (self.time_of_risk(&risk, time, call, context)?, risk.dimension());
        let row = |(sequence, term): (Sequence, RiskTerm)| {
            let words = Vec::from_iter(
                sequence.outcomes.iter().map(|own| format!("{} {}", own.column, word_of(Some(own.has_failed)))),
            );
            let words = if words.is_empty() { "(always)".to_owned() } else { words.join(", ") };
            (
                vec![words, sequence.end.to_string()],
                vec![self.value_of_risk(&Risk { terms: vec![term] }, time, call.span)],
            )
        };
        let rows = sequences.into_iter().zip(risk.terms).map(row).collect();
        let columns = ["sequence", "end_state", if dimension.power() == 0.0 { "probability" } else { "frequency" }]
            .map(str::to_owned)
            .into();
        Ok(Table::Values(ValueTable {
            columns,
            rows,
            ranked_by: Some(2),
            is_sorted: false,
            omits_zeros: false,
            dimension,
        })
        .into())
    }
}
