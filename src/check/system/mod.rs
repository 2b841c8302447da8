//! Systems and gates.

mod cause_groups;
pub mod causes;
pub mod components;
pub mod event_trees;
mod extraction;
mod importance;
mod production;
mod stocks;
pub mod structure_measures;

use rustc_hash::FxHashMap;

use super::scope::{Context, Key};
use super::values::Value;
use super::values::arguments::Call;
use super::{Checked, Checker, all};
use crate::ir::quantities::Quantity;
use crate::ir::settings::SYSTEM_SETTINGS;
use crate::ir::structure::{Ageing, Block, BlockKind, CommonCause, Group, Logic, Structure};
use crate::ir::{Id, Placed, Process, deeper};
use crate::source::wording::counted;
use crate::source::{Diagnostic, Span};
use crate::syntax::tree::{Expr, ExprKind, Item, Statement};

#[derive(Default)]
pub struct Systems {
    /// Every component, system and gate so far. Its causes are those of the latest measure.
    pub declared: Structure,
    causes: Vec<CommonCause>,
    stocks: stocks::Stocks,
    pub event_trees: Vec<event_trees::EventTree>,
    /// The names in which the rows of all event trees end, once one has been asked for.
    end_names: Option<rustc_hash::FxHashSet<std::sync::Arc<str>>>,
    /// Whether any component has a `valid_at`.
    has_valid_at: bool,
    process_blocks: FxHashMap<Id<Process>, usize>,
    /// The structure under each block that has been measured.
    extracted: FxHashMap<(usize, extraction::Detail), Checked<extraction::ExtractedStructure>>,
    /// For each set of blocks that a function of the state reads, a series of them.
    observed: FxHashMap<Vec<usize>, usize>,
}

/// The functions of block diagrams, which mean the same in a system, a gate or an expression.
pub const DIAGRAM_WORDS: [&str; 5] = ["series", "parallel", "paths", "standby", "load_share"];
const GATE_WORDS: [&str; 4] = ["any", "all", "xor", "in_order"];
/// The order of its members is kept in the bits of one number.
const MAX_IN_ORDER: usize = 32;

pub fn is_structure_word(word: &str) -> bool {
    DIAGRAM_WORDS.contains(&word) || GATE_WORDS.contains(&word) || word == "at_least"
}

/// Whether a structure is written in success logic, as a system is, or in failure logic, as a gate is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum LogicSense {
    Working,
    Failed,
}

impl<'a> Checker<'a> {
    pub(super) fn add_block(&mut self, name: String, span: Span, kind: BlockKind) -> usize {
        self.systems.declared.blocks.push(Block { name, span, kind });
        self.systems.declared.root()
    }

    pub(super) fn system(
        &mut self,
        (key, span): (&Key, Span),
        sense: LogicSense,
        written: &'a Expr,
        lines: &'a [Statement],
        context: &Context<'a>,
    ) -> Checked<Value> {
        let owner = if sense == LogicSense::Working { "a system" } else { "a gate" };
        let (settings, well_formed) = self.settings(lines, owner, SYSTEM_SETTINGS);
        let group = self.group(written, sense, context).unwrap_or_else(|| {
            let value = self.value(written, context)?;
            Ok(Group::new(Logic::Failed(1), vec![self.as_block(&value, sense, written.span)?]))
        });
        let crews = self.setting(&settings, "crews", |checker, crews| {
            match checker.whole_number(crews, "the number of crews", context)? {
                count @ 1.. => Ok(count as usize),
                _ => checker.fail(Diagnostic::error(crews.span, "there must be at least 1 crew")),
            }
        });
        let ageing = self.setting(&settings, "ageing", |checker, rule| match rule.as_name().map(|name| &*name.text) {
            Some("always") => Ok(Ageing::Always),
            Some("system_up") => Ok(Ageing::SystemUp),
            Some("branch_up") => Ok(Ageing::BranchUp),
            _ => checker.fail(Diagnostic::error(rule.span, "`ageing` is `always`, `system_up` or `branch_up`")),
        });
        let tolerates = self.setting(&settings, "tolerates", |checker, time| checker.duration(time, context));
        let downtime_cost = self.setting(&settings, "downtime_cost", |checker, cost| {
            checker.steady_number(cost, Quantity::CostRate, context)
        });
        self.label(key, &settings, context)?;
        let group = Group {
            downtime_cost: downtime_cost?,
            crews: crews?,
            ageing: ageing?.unwrap_or(Ageing::Always),
            tolerates: tolerates?,
            ..group?
        };
        well_formed?;
        Ok(Value::Block(self.add_block(key.to_string(), span, BlockKind::Group(group))))
    }

    /// A diagram that is written where a value is expected, as in `mttf(series(a, b))`.
    pub(super) fn unnamed_system(&mut self, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let group = self.called_group(call, LogicSense::Working, context)?;
        Ok(Value::Block(self.add_block(String::new(), call.span, BlockKind::Group(group))))
    }

    /// A call of `at_least` outside a system, where it counts the parts that work. Nothing for any other expression.
    pub(super) fn vote_as_value(&mut self, written: &'a Expr, context: &Context<'a>) -> Option<Checked<Value>> {
        let ExprKind::Call { function, arguments } = &written.ungrouped().kind else { return None };
        (&*function.text == "at_least")
            .then(|| self.unnamed_system(&Call { function, items: arguments, span: written.span }, context))
    }

    /// Nothing if the expression is not a structure of its own.
    fn group(&mut self, written: &'a Expr, sense: LogicSense, context: &Context<'a>) -> Option<Checked<Group>> {
        let span = written.span;
        Some(match &written.ungrouped().kind {
            ExprKind::Not(_) if sense == LogicSense::Working => self.fail(only_in_gates("not", span)),
            ExprKind::Not(inner) => {
                self.one_member(inner, sense, context).map(|member| Group::new(Logic::Not, vec![member]))
            }
            ExprKind::Call { function, arguments } => {
                if !is_structure_word(&function.text) {
                    return None;
                }
                deeper(|| self.called_group(&Call { function, items: arguments, span }, sense, context))
            }
            _ => return None,
        })
    }

    fn called_group(&mut self, call: &Call<'a>, sense: LogicSense, context: &Context<'a>) -> Checked<Group> {
        let word = &*call.function.text;
        let group = match word {
            _ if GATE_WORDS.contains(&word) && sense == LogicSense::Working => {
                self.fail(only_in_gates(word, call.function.span))
            }
            "paths" => self.paths(call, context),
            "standby" | "load_share" => self.sharing_group(call, context),
            "at_least" => self.vote(call, sense, context),
            _ => {
                let items = self.unnamed_items(call)?;
                let sense = if GATE_WORDS.contains(&word) { LogicSense::Failed } else { LogicSense::Working };
                let members = self.group_members(items, sense, call, context)?;
                let logic = match word {
                    "series" | "any" => Logic::Failed(1),
                    "xor" if members.len() == 2 => Logic::Xor,
                    "xor" => return self.fail(Diagnostic::error(call.span, "`xor` takes two events")),
                    "in_order" if members.len() > MAX_IN_ORDER || has_repeats(&members) => {
                        let message = format!("`in_order` takes up to {MAX_IN_ORDER} events, and each only once");
                        return self.fail(Diagnostic::error(call.span, message));
                    }
                    "in_order" => Logic::InOrder,
                    _ => Logic::Failed(members.len()),
                };
                Ok(Group::new(logic, members))
            }
        };
        Ok(Group { adds_capacities: !["series", "any"].contains(&word), ..group? })
    }

    fn vote(&mut self, call: &Call<'a>, sense: LogicSense, context: &Context<'a>) -> Checked<Group> {
        let Some((count, items)) =
            self.unnamed_items(call)?.split_first().filter(|(count, _)| count.generators.is_empty())
        else {
            return self.fail(Diagnostic::error(call.span, "`at_least` needs a number, and then the parts"));
        };
        let members = self.group_members(items, sense, call, context);
        let count = self.needed(&count.value, 0, members.as_ref().map_or(usize::MAX, Vec::len), context);
        let (members, count) = (members?, count?);
        Ok(Group::new(
            Logic::Failed(if sense == LogicSense::Failed { count } else { members.len() + 1 - count }),
            members,
        ))
    }

    fn needed(&mut self, written: &'a Expr, least: i64, available: usize, context: &Context<'a>) -> Checked<usize> {
        let message = match self.whole_number(written, "the number of parts needed", context)? {
            count if count < least => format!("the number of parts needed cannot be below {least}"),
            count if count as usize > available => {
                format!("this needs {}, but there are only {available}", counted(count as usize, "part"))
            }
            count => return Ok(count as usize),
        };
        self.fail_if_live(context, Diagnostic::error(written.span, message))
    }

    fn sharing_group(&mut self, call: &Call<'a>, context: &Context<'a>) -> Checked<Group> {
        let is_standby = &*call.function.text == "standby";
        let known: &[&str] = if is_standby { &["need", "switch"] } else { &["need"] };
        let options = self.named_arguments(call, known);
        let items = call.items.iter().filter(|item| item.key.is_none());
        let members = self.group_members(items, LogicSense::Working, call, context);
        let (options, members) = (options?, members?);
        if has_repeats(&members) {
            return self
                .fail(Diagnostic::error(call.span, "a part cannot be its own partner, but one is listed twice"));
        }
        let need = options.get("need").map_or(Ok(1), |need| self.needed(need, 1, members.len(), context));
        let switch =
            options.get("switch").map(|switch| self.steady_number(switch, Quantity::Probability, context)).transpose();
        let (need, switch) = (need?, switch?);
        Ok(Group::new(if is_standby { Logic::Standby { need, switch } } else { Logic::LoadShare { need } }, members))
    }

    fn group_members(
        &mut self,
        items: impl IntoIterator<Item = &'a Item>,
        sense: LogicSense,
        call: &Call<'a>,
        context: &Context<'a>,
    ) -> Checked<Vec<usize>> {
        let members = all(items.into_iter().map(|item| {
            let passes = self.passes(&item.generators, context)?;
            Ok(all(passes.iter().map(|pass| self.blocks_of(&item.value, sense, pass)))?.concat())
        }))?;
        match members.concat() {
            none if none.is_empty() => self.fail_if_live(
                context,
                Diagnostic::error(call.span, format!("this `{}` has no parts", call.function.text)),
            ),
            members => Ok(members),
        }
    }

    /// One block, or those of a list.
    fn blocks_of(&mut self, written: &'a Expr, sense: LogicSense, context: &Context<'a>) -> Checked<Vec<usize>> {
        if let Some(group) = self.group(written, sense, context) {
            return Ok(vec![self.add_block(String::new(), written.span, BlockKind::Group(group?))]);
        }
        match self.value(written, context)? {
            Value::List(values) => all(values.iter().map(|value| self.as_block(value, sense, written.span))),
            single => Ok(vec![self.as_block(&single, sense, written.span)?]),
        }
    }

    fn one_member(&mut self, written: &'a Expr, sense: LogicSense, context: &Context<'a>) -> Checked<usize> {
        match deeper(|| self.blocks_of(written, sense, context))?[..] {
            [only] => Ok(only),
            _ => self.fail(Diagnostic::error(written.span, "this is a list, but one part is needed")),
        }
    }

    fn block_of_process(&mut self, id: Id<Process>) -> usize {
        if let Some(&block) = self.systems.process_blocks.get(&id) {
            return block;
        }
        let process = &self.model.processes[id];
        let block = self.add_block(process.name.clone(), process.span, BlockKind::Process(id));
        *self.systems.process_blocks.entry(id).or_insert(block)
    }

    pub(super) fn as_block(&mut self, value: &Value, sense: LogicSense, span: Span) -> Checked<usize> {
        match *value {
            Value::Block(block) => Ok(block),

            Value::Process(id) => {
                let process = &self.model.processes[id];
                let lack = match (&process.down, process.discrete) {
                    (None, _) => "it has no `down:` line",
                    (_, true) => "its time is a count of steps",
                    _ => return Ok(self.block_of_process(id)),
                };
                self.fail(
                    Diagnostic::error(span, format!("`{}` cannot be a part", process.name)).also(process.span, lack),
                )
            }
            Value::Condition(id) if sense == LogicSense::Failed && !self.model.uses(id).varies() => {
                Ok(self.add_block(String::new(), span, BlockKind::Constant(Placed { id, span })))
            }
            _ => {
                let help = matches!(value, Value::Distribution(..))
                    .then(|| "give it to a `component` as its `life`".to_owned());
                self.fail(self.mismatch(value, "a component, a process, a system or a gate", span).maybe_help(help))
            }
        }
    }

    fn paths(&mut self, call: &Call<'a>, context: &Context<'a>) -> Checked<Group> {
        let items = self.unnamed_items(call)?;
        let (mut members, mut places, mut arrows) = (Vec::new(), FxHashMap::default(), Vec::new());
        let paths = self.expand_items(items, context)?;
        for stops in all(paths.iter().map(|(item, pass)| self.path(&item.value, pass)))? {
            let mut place = |block: usize| {
                *places.entry(block).or_insert_with(|| {
                    members.push(block);
                    members.len() - 1
                })
            };
            let stops: Vec<Option<usize>> = stops.into_iter().map(|stop| stop.map(&mut place)).collect();
            arrows.extend(stops.windows(2).map(|pair| (pair[0], pair[1])));
        }
        if !crate::ir::connects(&arrows, members.len(), |_| true) {
            return self.fail(Diagnostic::error(call.span, "no path leads from `source` to `sink`"));
        }
        Ok(Group::new(Logic::Paths(arrows), members))
    }

    /// The blocks along a path, with nothing for `source` and `sink`.
    fn path(&mut self, written: &'a Expr, context: &Context<'a>) -> Checked<Vec<Option<usize>>> {
        let ExprKind::Path(stops) = &written.kind else {
            return self.fail(Diagnostic::error(written.span, "a path is written `source -> a -> sink`"));
        };
        all(stops.iter().enumerate().map(|(place, stop)| match stop.as_name().map(|name| &*name.text) {
            Some("source") if place > 0 => self.fail(Diagnostic::error(stop.span, "`source` can only start a path")),
            Some("sink") if place + 1 < stops.len() => {
                self.fail(Diagnostic::error(stop.span, "`sink` can only end a path"))
            }
            Some("source" | "sink") => Ok(None),
            _ => self.one_member(stop, LogicSense::Working, context).map(Some),
        }))
    }
}

fn has_repeats(members: &[usize]) -> bool {
    members.iter().collect::<rustc_hash::FxHashSet<_>>().len() < members.len()
}

fn only_in_gates(word: &str, span: Span) -> Diagnostic {
    Diagnostic::error(span, format!("`{word}` belongs in a `gate`, which says when things have failed"))
        .help("a system says when they work, with `series`, `parallel`, `at_least` or `paths`")
}
