//! Common-cause groups, expanded into one component for each set of members that can fail together.

use super::Read;
use super::definitions::Kind;
use super::laws::probability;
use super::term::{Binding, Term};
use super::translation::{Place, Translation};
use super::xml::Element;
use crate::source::wording::{count, counted, rounded};

/// All the sets of 16 members.
const MAX_COMPONENTS: usize = 65_535;
/// How far phi factors that were rounded may be from summing to 1.
const MAX_ROUNDING: f64 = 1e-4;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Model {
    Beta,
    GreekLetters,
    Alpha,
    Phi,
}

const MODELS: [(&str, Model); 4] = [
    ("beta-factor", Model::Beta),
    ("MGL", Model::GreekLetters),
    ("alpha-factor", Model::Alpha),
    ("phi-factor", Model::Phi),
];

impl<'a> Translation<'a> {
    pub fn expand_group(&mut self, group: usize) -> Read<()> {
        let all = &self.definitions.all;
        let (element, place) = (all[group].element, Place { name: all[group].name, container: &all[group].container });
        let members: Vec<usize> = (0..all.len()).filter(|&number| all[number].kind == Kind::Member(group)).collect();
        if members.len() < 2 {
            return Err(element.error(format!("the group `{}` needs at least 2 members", place.name)));
        }
        let model = element.one_of("model", &MODELS)?;
        let (distribution, factors) = parts(element)?;
        let factors = self.factors(&in_order(element, &factors, model, members.len())?, model, place)?;
        let sizes = if model == Model::Beta { vec![1, members.len()] } else { sizes(model, factors.len()) };
        if sizes.iter().map(|&size| ways(members.len(), size)).sum::<f64>() > MAX_COMPONENTS as f64 {
            return Err(element.refusal(&format!("it would expand into more than {} events", count(MAX_COMPONENTS))));
        }
        let [total] = self.numbers(distribution, place)?;
        let total = self.named(&format!("{}_total", place.name), probability(total, distribution)?);
        for size in sizes {
            let share = share(model, &factors, size, members.len());
            let each = Term::chain("*", Binding::Product, &[share, total.clone()]);
            let each = self.named(&format!("{}_q{size}", place.name), each);
            sets(&members, size).iter().for_each(|set| self.add_cause(set, members.len(), &each, place));
        }
        Ok(())
    }

    fn factors(&mut self, elements: &[Element<'a>], model: Model, place: Place<'a>) -> Read<Vec<Term>> {
        let factor =
            |&element: &Element<'a>| self.numbers(element, place).and_then(|[value]| probability(value, element));
        let factors = elements.iter().map(factor).collect::<Read<Vec<_>>>()?;
        match factors.iter().map(|factor| factor.literal).sum::<Option<f64>>() {
            Some(sum) if model == Model::Phi && (sum - 1.0).abs() > MAX_ROUNDING => {
                Err(elements[0].error(format!("the phi factors of `{}` sum to {}, not 1", place.name, rounded(sum))))
            }
            _ => Ok(factors),
        }
    }

    fn add_cause(&mut self, set: &[usize], members: usize, probability: &Term, place: Place<'a>) {
        let names: Vec<&str> = set.iter().map(|&member| self.definitions.all[member].name).collect();
        let name = self.fresh(&match names[..] {
            [only] => format!("{only}_alone"),
            _ if set.len() == members => format!("{}_all", place.name),
            _ => format!("{}_{}", place.name, names.join("_")),
        });
        self.components.push(format!("component {name} {{ probability: {probability} }}"));
        set.iter().for_each(|&member| self.causes.entry(member).or_default().push(name.clone()));
    }
}

/// A group's `distribution`, and each `factor`.
fn parts(group: Element<'_>) -> Read<(Element<'_>, Vec<Element<'_>>)> {
    let (mut distributions, mut factors) = (Vec::new(), Vec::new());
    for child in group.children() {
        match child.tag() {
            "members" => {}
            "distribution" => distributions.push(child),
            "factor" => factors.push(child),
            "factors" => factors.extend(child.children()),
            _ => return Err(child.refusal("it is not a part of a common-cause group")),
        }
    }
    match distributions[..] {
        [distribution] if !factors.is_empty() => Ok((distribution, factors)),
        _ => Err(group.error("a common-cause group needs one `distribution` and at least one `factor`")),
    }
}

/// The factors by level. One without a level follows the one before it. Levels above the last have no failures.
fn in_order<'a>(group: Element<'a>, factors: &[Element<'a>], model: Model, members: usize) -> Read<Vec<Element<'a>>> {
    let first = if model == Model::GreekLetters { 2 } else { 1 };
    let most = if model == Model::Beta { 1 } else { members + 1 - first };
    if factors.len() > most {
        return Err(group.error(format!(
            "this group takes at most {}, but has {}",
            counted(most, "factor"),
            factors.len()
        )));
    }
    let (mut levels, mut next) = (Vec::new(), first);
    for &factor in factors {
        let level = if factor.expect("factor")?.optional("level").is_some() { factor.count("level")? } else { next };
        levels.push((level, factor));
        next = level.saturating_add(1);
    }
    levels.sort_by_key(|&(level, _)| level);
    match levels.iter().zip(first..).find(|&(&(level, _), wanted)| level != wanted && model != Model::Beta) {
        Some(((level, factor), wanted)) => {
            Err(factor.error(format!("expected a factor of level {wanted}, found {level}")))
        }
        None => Ok(levels.into_iter().map(|(_, factor)| factor).collect()),
    }
}

fn sizes(model: Model, factors: usize) -> Vec<usize> {
    (1..=factors + usize::from(model == Model::GreekLetters)).collect()
}

/// The probability that one set of `size` members fails together, as a share of one member's total.
fn share(model: Model, factors: &[Term], size: usize, members: usize) -> Term {
    let product = |terms: &[Term]| Term::chain("*", Binding::Product, terms);
    let quotient = |above: Term, below: Term| Term::chain("/", Binding::Product, &[above, below]);
    let complement = |factor: &Term| Term::chain("-", Binding::Sum, &[Term::number(1.0), factor.clone()]);
    let weighted = |level: usize| product(&[Term::number(level as f64), factors[level - 1].clone()]);
    let of_all_sets = match model {
        Model::Beta if size == 1 => return complement(&factors[0]),
        Model::Beta => return factors[0].clone(),
        Model::Phi => return factors[size - 1].clone(),
        Model::GreekLetters => product(
            &factors[..size - 1].iter().cloned().chain(factors.get(size - 1).map(complement)).collect::<Vec<_>>(),
        ),
        Model::Alpha => {
            let all: Vec<Term> = (1..=factors.len()).map(weighted).collect();
            quotient(weighted(size), Term::chain("+", Binding::Sum, &all))
        }
    };
    match ways(members - 1, size - 1) {
        1.0 => of_all_sets,
        sets_with_the_member => quotient(of_all_sets, Term::number(sets_with_the_member)),
    }
}

/// The binomial coefficient.
fn ways(count: usize, chosen: usize) -> f64 {
    (0..chosen.min(count - chosen)).fold(1.0, |ways, step| ways * (count - step) as f64 / (step + 1) as f64)
}

/// Every choice of `size` members.
fn sets(members: &[usize], size: usize) -> Vec<Vec<usize>> {
    let (mut positions, mut sets) = ((0..size).collect::<Vec<_>>(), Vec::new());
    loop {
        sets.push(positions.iter().map(|&position| members[position]).collect());
        let can_move = |slot: &usize| positions[*slot] < members.len() - size + slot;
        let Some(moved) = (0..size).rev().find(can_move) else { return sets };
        let next = positions[moved] + 1;
        positions[moved..].iter_mut().zip(next..).for_each(|(position, new)| *position = new);
    }
}
