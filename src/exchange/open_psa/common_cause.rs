//! Common-cause failure groups under the beta-factor, multiple Greek letter, alpha-factor and phi-factor models.
//!
//! A group is expanded into one component for each set of members that can fail together.

use super::Converted;
use super::definitions::DefinitionKind;
use super::laws::probability;
use super::term::{Precedence, Term};
use super::translation::{Scope, Translation};
use crate::exchange::xml::Element;
use crate::source::wording::{count, counted, rounded};

/// The expansion is exponential in the size of the group. This allows all the subsets of 16 members.
const MAX_COMPONENTS: usize = 65_535;
/// How far phi factors that were rounded may be from summing to 1.
const MAX_ROUNDING: f64 = 1e-4;

#[derive(Clone, Copy, PartialEq, Eq)]
enum CcfModel {
    Beta,
    MultipleGreekLetter,
    Alpha,
    Phi,
}

const MODELS: [(&str, CcfModel); 4] = [
    ("beta-factor", CcfModel::Beta),
    ("MGL", CcfModel::MultipleGreekLetter),
    ("alpha-factor", CcfModel::Alpha),
    ("phi-factor", CcfModel::Phi),
];

impl<'a> Translation<'a> {
    pub fn expand_group(&mut self, group: usize) -> Converted<()> {
        let all = &self.definitions.all;
        let (element, scope) = (all[group].element, Scope { name: all[group].name, container: &all[group].container });
        let members: Vec<usize> =
            (0..all.len()).filter(|&number| all[number].kind == DefinitionKind::Member(group)).collect();
        if members.len() < 2 {
            return Err(element.error(format!("the group `{}` needs at least 2 members", scope.name)));
        }
        let model = element.one_of("model", &MODELS)?;
        let (distribution, factors) = distribution_and_factors(element)?;
        let factors = self.factors(&factors_by_level(element, &factors, model, members.len())?, model, scope)?;
        let sizes = if model == CcfModel::Beta { vec![1, members.len()] } else { sizes(model, factors.len()) };
        if sizes.iter().map(|&size| binomial(members.len(), size)).sum::<f64>() > MAX_COMPONENTS as f64 {
            return Err(element.refusal(&format!("it would expand into more than {} events", count(MAX_COMPONENTS))));
        }
        let [total] = self.numbers(distribution, scope)?;
        let total = self.named(&format!("{}_total", scope.name), probability(total, distribution)?);
        let validity = self.validity(distribution, scope);
        for size in sizes {
            let share = share(model, &factors, size, members.len());
            let each = Term::chain("*", Precedence::Product, &[share, total.clone()]);
            let each = self.named(&format!("{}_q{size}", scope.name), each);
            let settings = format!("probability: {each}{validity}");
            combinations(&members, size).iter().for_each(|set| self.add_cause(set, members.len(), &settings, scope));
        }
        Ok(())
    }

    fn factors(&mut self, elements: &[Element<'a>], model: CcfModel, scope: Scope<'a>) -> Converted<Vec<Term>> {
        let factor =
            |&element: &Element<'a>| self.numbers(element, scope).and_then(|[value]| probability(value, element));
        let factors = elements.iter().map(factor).collect::<Converted<Vec<_>>>()?;
        match factors.iter().map(|factor| factor.literal).sum::<Option<f64>>() {
            Some(sum) if model == CcfModel::Phi && (sum - 1.0).abs() > MAX_ROUNDING => {
                Err(elements[0].error(format!("the phi factors of `{}` sum to {}, not 1", scope.name, rounded(sum))))
            }
            _ => Ok(factors),
        }
    }

    fn add_cause(&mut self, set: &[usize], members: usize, settings: &str, scope: Scope<'a>) {
        let names: Vec<&str> = set.iter().map(|&member| self.definitions.all[member].name).collect();
        let name = self.fresh(&match names[..] {
            [only] => format!("{only}_alone"),
            _ if set.len() == members => format!("{}_all", scope.name),
            _ => format!("{}_{}", scope.name, names.join("_")),
        });
        self.components.push(format!("component {name} {{ {settings} }}"));
        set.iter().for_each(|&member| self.causes.entry(member).or_default().push(name.clone()));
    }
}

/// A group's `distribution`, and each `factor`.
fn distribution_and_factors(group: Element<'_>) -> Converted<(Element<'_>, Vec<Element<'_>>)> {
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
fn factors_by_level<'a>(
    group: Element<'a>,
    factors: &[Element<'a>],
    model: CcfModel,
    members: usize,
) -> Converted<Vec<Element<'a>>> {
    let first = if model == CcfModel::MultipleGreekLetter { 2 } else { 1 };
    let max_factors = if model == CcfModel::Beta { 1 } else { members + 1 - first };
    if factors.len() > max_factors {
        let message = format!("this group takes at most {}, but has {}", counted(max_factors, "factor"), factors.len());
        return Err(group.error(message));
    }
    let (mut levels, mut next) = (Vec::new(), first);
    for &factor in factors {
        let level = if factor.expect("factor")?.optional("level").is_some() { factor.count("level")? } else { next };
        levels.push((level, factor));
        next = level.saturating_add(1);
    }
    levels.sort_by_key(|&(level, _)| level);
    match levels.iter().zip(first..).find(|&(&(level, _), wanted)| level != wanted && model != CcfModel::Beta) {
        Some(((level, factor), wanted)) => {
            Err(factor.error(format!("expected a factor of level {wanted}, found {level}")))
        }
        None => Ok(levels.into_iter().map(|(_, factor)| factor).collect()),
    }
}

fn sizes(model: CcfModel, factors: usize) -> Vec<usize> {
    (1..=factors + usize::from(model == CcfModel::MultipleGreekLetter)).collect()
}

/// The probability that one set of `size` members fails together, as a share of one member's total.
fn share(model: CcfModel, factors: &[Term], size: usize, members: usize) -> Term {
    let product = |terms: &[Term]| Term::chain("*", Precedence::Product, terms);
    let quotient =
        |numerator: Term, denominator: Term| Term::chain("/", Precedence::Product, &[numerator, denominator]);
    let complement = |factor: &Term| Term::chain("-", Precedence::Sum, &[Term::number(1.0), factor.clone()]);
    let weighted = |level: usize| product(&[Term::number(level as f64), factors[level - 1].clone()]);
    let of_all_sets = match model {
        CcfModel::Beta if size == 1 => return complement(&factors[0]),
        CcfModel::Beta => return factors[0].clone(),
        CcfModel::Phi => return factors[size - 1].clone(),
        CcfModel::MultipleGreekLetter => product(
            &factors[..size - 1].iter().cloned().chain(factors.get(size - 1).map(complement)).collect::<Vec<_>>(),
        ),
        CcfModel::Alpha => {
            let all: Vec<Term> = (1..=factors.len()).map(weighted).collect();
            quotient(weighted(size), Term::chain("+", Precedence::Sum, &all))
        }
    };
    match binomial(members - 1, size - 1) {
        1.0 => of_all_sets,
        sets_with_the_member => quotient(of_all_sets, Term::number(sets_with_the_member)),
    }
}

fn binomial(count: usize, chosen: usize) -> f64 {
    (0..chosen.min(count - chosen)).fold(1.0, |binomial, step| binomial * (count - step) as f64 / (step + 1) as f64)
}

/// Every combination of `size` members, in lexicographic order.
fn combinations(members: &[usize], size: usize) -> Vec<Vec<usize>> {
    let (mut positions, mut sets) = ((0..size).collect::<Vec<_>>(), Vec::new());
    loop {
        sets.push(positions.iter().map(|&position| members[position]).collect());
        let can_move = |slot: &usize| positions[*slot] < members.len() - size + slot;
        let Some(moved) = (0..size).rev().find(can_move) else { return sets };
        let next = positions[moved] + 1;
        positions[moved..].iter_mut().zip(next..).for_each(|(position, new)| *position = new);
    }
}
