//! Common-cause groups. The parametric models become one independent event for each set of members, by the formulas of
//! NUREG/CR-5485.

use super::LogicSense;
use super::causes::ListOwner;
use super::components::Settings;
use crate::check::scope::{Context, Key};
use crate::check::values::{Number, Value};
use crate::check::{Checked, Checker, all};
use crate::ir::quantities::Quantity;
use crate::ir::settings::CAUSE_SETTINGS;
use crate::ir::structure::{BlockKind, CommonCause, Group, Strength};
use crate::ir::{Dimension, ExprId, Placed};
use crate::numeric::Binary;
use crate::source::wording::{counted, quoted_list};
use crate::source::{Diagnostic, Span};
use crate::syntax::tree::Statement;

/// A group of this size has some four thousand events, and each further member doubles that.
const MAX_MEMBERS: usize = 12;
const MODELS: [&str; 5] = ["rate", "beta", "alpha", "mgl", "trigger"];

impl<'a> Checker<'a> {
    pub fn common_cause(
        &mut self,
        key: &Key,
        span: Span,
        lines: &'a [Statement],
        context: &Context<'a>,
    ) -> Checked<Value> {
        let (settings, well_formed) = self.settings(lines, "a common cause", CAUSE_SETTINGS);
        let members = self.listed_parts(span, ListOwner::CAUSE, lines, context);
        let (members, ()) = (members?, well_formed?);
        let [model] = MODELS.into_iter().filter(|name| settings.get(name).is_some()).collect::<Vec<_>>()[..] else {
            return self
                .fail(Diagnostic::error(span, format!("a common cause needs one of {}", quoted_list(MODELS, "and"))));
        };
        if let Some((name, _)) = settings.get("staggered").filter(|_| model != "alpha") {
            return self.fail(Diagnostic::error(
                name.span,
                "`staggered` chooses the formula for `alpha`, which this group lacks",
            ));
        }
        let first = self.systems.causes.len();
        if ["alpha", "mgl"].contains(&model) {
            let events = self.events_of_group((key, span), &members, model, &settings, context)?;
            self.systems.causes.extend(events);
        } else if let Some(trigger) = self.setting(&settings, "trigger", |checker, written| {
            checker.one_member(written, LogicSense::Failed, context)
        })? {
            let holder = self.add_block(String::new(), span, BlockKind::Group(Group::never_down(vec![trigger])));
            self.systems.causes.push(CommonCause {
                name: key.to_string(),
                span,
                members,
                strength: None,
                trigger: Some(holder),
            });
        } else {
            let quantity = if model == "rate" { Quantity::Rate } else { Quantity::Probability };
            let number =
                self.setting(&settings, model, |checker, value| checker.steady_number(value, quantity, context))?;
            let number = number.expect("the model is among the settings");
            let strength = if model == "rate" { Strength::Rate(number) } else { self.share_of(&members, number)? };
            self.systems.causes.push(CommonCause {
                name: key.to_string(),
                span,
                members,
                strength: Some(strength),
                trigger: None,
            });
        }
        Ok(Value::Cause(first..self.systems.causes.len()))
    }

    fn events_of_group(
        &mut self,
        (key, span): (&Key, Span),
        members: &[usize],
        model: &str,
        settings: &Settings<'a>,
        context: &Context<'a>,
    ) -> Checked<Vec<CommonCause>> {
        let (name, items) = settings.get(model).expect("the model is among the settings");
        let (size, place) = (members.len(), name.span);
        let needed = if model == "alpha" { size } else { size.saturating_sub(1) };
        let values = self.flattened(items, context)?;
        let factors = all(values.iter().map(|(value, span)| self.as_number(value, *span)))?;
        if !(2..=MAX_MEMBERS).contains(&size) {
            return self.fail(Diagnostic::error(
                place,
                format!("`{model}` needs from 2 to {MAX_MEMBERS} members, but there are {size}"),
            ));
        } else if factors.len() != needed {
            let message = format!("{size} members need {}, but there are {}", counted(needed, "factor"), factors.len());
            return self.fail(Diagnostic::error(place, message));
        }
        let shares = if model == "alpha" {
            let is_staggered = self.setting(settings, "staggered", |checker, written| {
                let truth = Number {
                    id: checker.condition(written, context)?,
                    dimension: Dimension::PLAIN,
                    span: written.span,
                };
                Ok(checker.known_value(truth, "`staggered`", context)?.value() == 1.0)
            })?;
            all(factors.iter().map(|factor| self.require_steady(factor.id, factor.span)))?;
            let alphas = self.as_probabilities(&factors, place, context)?;
            self.alpha_shares(&alphas, is_staggered.unwrap_or(false), place)
        } else {
            let letters = self.steady_numbers(items, Quantity::Probability, context)?;
            self.greek_shares(&letters, place)
        };
        self.spend((size << size) as f64, place)?;
        let mut events = Vec::new();
        for (failed, share) in (2..).zip(shares) {
            let sets: Vec<usize> = (0..1_usize << size).filter(|set| set.count_ones() as usize == failed).collect();
            let with_one_member = self.exact((sets.len() * failed / size) as f64, place);
            let id = self.binary(Binary::Divide, share, with_one_member, place);
            let strength = Some(self.share_of(members, Placed { id, span: place })?);
            for set in sets {
                let members: Vec<usize> = (0..size).filter(|bit| set >> bit & 1 == 1).map(|bit| members[bit]).collect();
                let names: Vec<&str> =
                    members.iter().map(|&member| &*self.systems.declared.blocks[member].name).collect();
                events.push(CommonCause {
                    name: format!("{key}[{}]", names.join(", ")),
                    span,
                    members,
                    strength: strength.clone(),
                    trigger: None,
                });
            }
        }
        Ok(events)
    }

    /// For 2, 3, … failed members, the share of one member's failures that are of that size.
    fn alpha_shares(&mut self, alphas: &[ExprId], is_staggered: bool, span: Span) -> Vec<ExprId> {
        if is_staggered {
            return alphas[1..].to_vec();
        }
        let weighted = |(size, &alpha): (u32, &ExprId)| {
            let size = self.exact(f64::from(size), span);
            self.binary(Binary::Multiply, size, alpha, span)
        };
        let weighted: Vec<ExprId> = (1..).zip(alphas).map(weighted).collect();
        let total = self.fold(Binary::Add, weighted.clone(), 0.0, span);
        weighted[1..].iter().map(|&own| self.binary(Binary::Divide, own, total, span)).collect()
    }

    /// The same from multiple Greek letters: β(1 − γ), βγ(1 − δ), and so on.
    fn greek_shares(&mut self, letters: &[Placed], span: Span) -> Vec<ExprId> {
        let one = self.exact(1.0, span);
        let (mut reached, mut shares) = (one, Vec::new());
        for (place, letter) in letters.iter().enumerate() {
            reached = self.binary(Binary::Multiply, reached, letter.id, span);
            let stops = letters.get(place + 1).map_or(one, |next| self.binary(Binary::Subtract, one, next.id, span));
            shares.push(self.binary(Binary::Multiply, reached, stops, span));
        }
        shares
    }

    /// A share of the members' rate, or of their probability if none of them has a life.
    fn share_of(&mut self, members: &[usize], share: Placed) -> Checked<Strength> {
        let blocks = || members.iter().map(|&member| &self.systems.declared.blocks[member]);
        let parts = || blocks().filter_map(|block| block.component());
        let has_lives = parts().any(|part| part.life.is_some());
        let lacks = |block: &&crate::ir::structure::Block| {
            block
                .component()
                .is_some_and(|part| if has_lives { part.life.is_none() } else { part.probability.is_none() })
        };
        match blocks().find(lacks) {
            None if has_lives || members.is_empty() => {
                Ok(Strength::Share(share, parts().filter_map(|part| part.life).collect()))
            }
            None => Ok(Strength::ShareOnDemand(share, parts().filter_map(|part| part.probability).collect())),
            Some(block) => {
                let error = Diagnostic::error(
                    share.span,
                    "these factors need members that all have an exponential `life`, or all only a `probability`",
                );
                self.fail(error.also(block.span, "this has none"))
            }
        }
    }
}
