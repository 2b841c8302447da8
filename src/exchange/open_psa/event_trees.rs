//! Event trees. Each path is walked to its sequence, and the paths to one sequence become a gate and a report.
//!
//! The format's trees may leave out paths, have any number of states at a fork, and collect any formula. So they become
//! gates, which can say all of that, and not the language's own `event_tree`.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::Converted;
use super::definitions::Container;
use super::term::{Precedence, Term};
use super::translation::{Reported, Scope, Translation};
use crate::exchange::xml::Element;
use crate::ir::deeper;
use crate::source::wording::count;
use crate::syntax::written_name;

/// Named branches and transfers can multiply the paths without bound, and the model must stay small enough to read in.
const MAX_STEPS: usize = 1_000_000;

/// The format's event trees stand outside every fault tree.
static OUTSIDE: std::sync::LazyLock<Container> = std::sync::LazyLock::new(Container::default);

/// What has been collected on the way to a place in a tree.
#[derive(Clone, Default)]
struct Path<'a> {
    formulas: Vec<String>,
    factors: Vec<String>,
    houses: BTreeMap<usize, bool>,
    /// The trees, branches and rules that it is inside of.
    entered: Vec<Element<'a>>,
}

struct Walk<'t, 'a> {
    translation: &'t mut Translation<'a>,
    /// By tag, by the name of the tree that holds it if any, and by name.
    defined: FxHashMap<(&'a str, &'a str, &'a str), Element<'a>>,
    /// For the present initiating event: the sequences in the order reached, each with its paths.
    reached: Vec<(&'a str, Vec<Path<'a>>)>,
    steps: usize,
}

impl<'a> Translation<'a> {
    /// A report for each sequence. One that several initiating events reach has a report for each of them.
    pub fn sequences(&mut self) -> Converted<Vec<Reported>> {
        let all = &self.definitions.of_event_trees;
        let mut walk = Walk { translation: self, defined: FxHashMap::default(), reached: Vec::new(), steps: 0 };
        all.iter().try_for_each(|&element| walk.define(element, ""))?;
        let with_tag = |tag| all.iter().copied().filter(move |element| element.tag() == tag);
        let mut starts: Vec<_> = with_tag("define-initiating-event")
            .filter_map(|event| Some((event, event.optional("event-tree")?)))
            .collect();
        if starts.is_empty() {
            starts.extend(with_tag("define-event-tree").map(|tree| (tree, tree.optional("name").unwrap_or_default())));
        }
        let mut found = Vec::new();
        for (start, tree) in starts {
            walk.tree(start, tree, Path::default())?;
            found.extend(
                std::mem::take(&mut walk.reached).into_iter().map(|(sequence, paths)| (start, sequence, paths)),
            );
        }
        if found.is_empty() {
            return Err(all[0].error("no event tree reaches a sequence, so there is nothing to report"));
        }
        let mut counts = FxHashMap::<&str, usize>::default();
        found.iter().for_each(|&(_, sequence, _)| *counts.entry(sequence).or_default() += 1);
        let report = |(start, sequence, paths): (Element<'a>, &str, Vec<Path<'a>>)| {
            let name = if counts[sequence] > 1 { format!("{}.{sequence}", start.name()?) } else { sequence.to_owned() };
            Ok(Reported { terms: self.terms(&name, paths), name: written_name(&name.replace('`', "'")) })
        };
        found.into_iter().map(report).collect()
    }

    /// Paths with the same factors are alternatives of one gate. Those with factors alone add up.
    fn terms(&mut self, name: &str, paths: Vec<Path<'a>>) -> Vec<(Option<String>, Option<String>)> {
        let (mut terms, mut alternatives) = (Vec::new(), BTreeMap::<_, Vec<String>>::new());
        for Path { formulas, factors, .. } in paths {
            let factor = (!factors.is_empty()).then(|| factors.join(" * "));
            match formulas.is_empty() {
                true => terms.push((factor, None)),
                false => alternatives.entry(factor).or_default().push(format!("all({})", formulas.join(", "))),
            }
        }
        for (factor, paths) in alternatives {
            let gate = self.fresh(name);
            let body = if let [only] = &paths[..] { only.clone() } else { format!("any({})", paths.join(", ")) };
            self.gates.push(format!("gate {gate} = {body}"));
            terms.push((factor, Some(gate)));
        }
        terms
    }
}

impl<'a> Walk<'_, 'a> {
    fn define(&mut self, element: Element<'a>, tree: &'a str) -> Converted<()> {
        let (tag, name) = (element.tag(), element.name()?);
        if let Some(earlier) = self.defined.insert((tag, tree, name), element) {
            return Err(element.error(format!("`{name}` is defined twice")).also(earlier.span(), "first here"));
        }
        for child in element.children().into_iter().filter(|_| tag == "define-event-tree") {
            match child.tag() {
                "define-sequence" | "define-branch" | "define-functional-event" => self.define(child, name)?,
                "initial-state" => {}
                _ => return Err(child.refusal("it is not a part of an event tree")),
            }
        }
        Ok(())
    }

    /// A sequence may also be one that another tree defines.
    fn find(&self, reference: Element<'a>, tag: &'a str, tree: &'a str, name: &'a str) -> Converted<Element<'a>> {
        let elsewhere = || {
            let same = self
                .defined
                .iter()
                .filter(|&(&(own, _, known), _)| own == "define-sequence" && own == tag && known == name);
            same.min_by_key(|&(key, _)| key).map(|(_, element)| element)
        };
        let what = tag.trim_start_matches("define-").replace('-', " ");
        self.defined
            .get(&(tag, tree, name))
            .or_else(elsewhere)
            .copied()
            .ok_or_else(|| reference.error(format!("the {what} `{name}` is not defined")))
    }

    fn enter(&self, reference: Element<'a>, definition: Element<'a>, path: &mut Path<'a>) -> Converted<()> {
        if path.entered.iter().any(|outer| outer.span() == definition.span()) {
            return Err(reference.error(format!("`{}` leads back to itself", definition.name()?)));
        }
        path.entered.push(definition);
        Ok(())
    }

    fn tree(&mut self, reference: Element<'a>, name: &'a str, mut path: Path<'a>) -> Converted<()> {
        let tree = self.find(reference, "define-event-tree", "", name)?;
        self.enter(reference, tree, &mut path)?;
        match tree.children().into_iter().filter(|child| child.tag() == "initial-state").collect::<Vec<_>>()[..] {
            [initial] => self.branch(initial, name, path),
            _ => Err(tree.error(format!("the event tree `{name}` needs one `initial-state`"))),
        }
    }

    /// Instructions, and then a fork, a sequence or a named branch.
    fn branch(&mut self, element: Element<'a>, tree: &'a str, mut path: Path<'a>) -> Converted<()> {
        let mut instructions = element.one_or_more()?;
        let end = instructions.remove(instructions.len() - 1);
        if let Some(transfer) = self.follow(&instructions, tree, &mut path)? {
            return Err(transfer.refusal("only a sequence can go on in another tree"));
        }
        self.count_step(end, path.formulas.len() + path.factors.len())?;
        deeper(|| match end.tag() {
            "fork" => {
                self.find(end, "define-functional-event", tree, end.required("functional-event")?)?;
                end.one_or_more()?.into_iter().try_for_each(|way| self.branch(way.expect("path")?, tree, path.clone()))
            }
            "branch" => {
                let branch = self.find(end, "define-branch", tree, end.name()?)?;
                self.enter(end, branch, &mut path)?;
                self.branch(branch, tree, path)
            }
            "sequence" => self.sequence(end, tree, path),
            _ => Err(end.error("a branch must end in a `fork`, a `sequence` or a `branch`")),
        })
    }

    fn sequence(&mut self, reference: Element<'a>, tree: &'a str, mut path: Path<'a>) -> Converted<()> {
        let name = reference.name()?;
        let instructions = self.find(reference, "define-sequence", tree, name)?.children();
        if let Some(transfer) = self.follow(&instructions, tree, &mut path)? {
            return self.tree(transfer, transfer.name()?, path);
        }
        match self.reached.iter_mut().find(|(known, _)| *known == name) {
            Some((_, paths)) => paths.push(path),
            None => self.reached.push((name, vec![path])),
        }
        Ok(())
    }

    fn count_step(&mut self, element: Element<'a>, size: usize) -> Converted<()> {
        self.steps += 1 + size;
        if self.steps > MAX_STEPS {
            return Err(element.refusal(&format!("the paths of these trees have more than {} steps", count(MAX_STEPS))));
        }
        Ok(())
    }

    /// Carries out instructions, and gives the transfer among them if there is one.
    fn follow(
        &mut self,
        instructions: &[Element<'a>],
        tree: &'a str,
        path: &mut Path<'a>,
    ) -> Converted<Option<Element<'a>>> {
        let (scope, mut transfer) = (Scope { name: tree, container: &OUTSIDE }, None);
        for &instruction in instructions {
            self.count_step(instruction, 0)?;
            if transfer.is_some() {
                return Err(instruction.refusal("nothing can follow a transfer to another tree"));
            }
            match instruction.tag() {
                "collect-formula" => {
                    self.translation.set_houses.clone_from(&path.houses);
                    let [formula] = instruction.exactly()?;
                    path.formulas.push(self.translation.formula(formula, scope)?.text);
                    self.translation.set_houses.clear();
                }
                "collect-expression" => {
                    let [factor] = self.translation.numbers(instruction, scope)?;
                    path.factors.push(Term::chain("*", Precedence::Product, &[factor]).to_string());
                }
                "set-house-event"
                    if instruction.optional("direction").is_none_or(|direction| direction == "forward") =>
                {
                    let [value] = instruction.exactly()?;
                    path.houses.insert(self.translation.definitions.resolve(instruction, &OUTSIDE)?, value.truth()?);
                }
                "set-house-event" => return Err(instruction.refusal("its `direction` must be `forward`")),
                "block" => transfer = deeper(|| self.follow(&instruction.children(), tree, path))?,
                "rule" => {
                    let rule = self.find(instruction, "define-rule", "", instruction.name()?)?;
                    self.enter(instruction, rule, path)?;
                    transfer = deeper(|| self.follow(&rule.children(), tree, path))?;
                    path.entered.pop();
                }
                "event-tree" => transfer = Some(instruction),
                _ => return Err(instruction.refusal("an event tree may only collect, set house events, and transfer")),
            }
        }
        Ok(transfer)
    }
}
