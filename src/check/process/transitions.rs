//! The transitions and `when` rules of a process.

use rustc_hash::FxHashMap;

use super::EnclosingProcess;
use crate::check::scope::{Context, Member};
use crate::check::values::{Number, Value};
use crate::check::{Checked, Checker, Reported, all};
use crate::ir::{Clock, Dimension, ExprId, ExprKind, Id, Outcome, Placed, Rule, Timing, Variable, quantities};
use crate::source::{Diagnostic, Span};
use crate::syntax::tree::{self, Effect, StatementKind, Trigger};

const PROCESS_CLOCKS: &[Clock] = &[Clock::Time, Clock::Sojourn, Clock::Entered];

/// A rule whose chance may still be `rest`.
struct DraftRule {
    rule: Rule,
    takes_rest: Option<Span>,
}

impl<'a> Checker<'a> {
    pub fn rules(&mut self, host: EnclosingProcess, members: &[Member<'a>]) -> Checked<Vec<Rule>> {
        let drafts = all(members.iter().map(|Member { statement, context, .. }| match &statement.kind {
            StatementKind::Transition(transition) => self.transition(host, transition, statement.span, context),
            StatementKind::Rule(rule) => self.when_rule(host, rule, statement.span, context),
            _ => Ok(Vec::new()),
        }))?;
        let numbered = |(event, drafts): (usize, Vec<DraftRule>)| {
            drafts.into_iter().map(move |draft| DraftRule { rule: Rule { event, ..draft.rule }, ..draft })
        };
        let mut drafts: Vec<DraftRule> = drafts.into_iter().enumerate().flat_map(numbered).collect();
        let mut by_source: FxHashMap<Option<i64>, Vec<usize>> = FxHashMap::default();
        for (position, draft) in drafts.iter().enumerate() {
            by_source.entry(draft.rule.source).or_default().push(position);
        }
        let mut groups: Vec<Vec<usize>> = by_source.into_values().collect();
        groups.sort();
        all(groups.iter().map(|group| self.complete_chances(host, &mut drafts, group)))?;
        Ok(drafts.into_iter().map(|draft| draft.rule).collect())
    }

    fn transition(
        &mut self,
        host: EnclosingProcess,
        written: &'a tree::Transition,
        span: Span,
        context: &Context<'a>,
    ) -> Checked<Vec<DraftRule>> {
        let sources = self.sources_of(&written.sources, context);
        let targets = self.state_outcomes(&written.target, context);
        let branches = matches!(written.target.kind, tree::ExprKind::Map(_));
        let draft = self.draft(host, &written.timing, branches, span, context);
        let (sources, targets, DraftRule { mut rule, takes_rest }) = (sources?, targets?, draft?);
        rule.outcomes_span = written.target.span;
        for (target, probability) in targets {
            let target = Placed { id: self.exact(target as f64, span), span: written.target.span };
            rule.outcomes.push(Outcome { probability, updates: vec![(host.states, target)] });
        }
        self.check_outcomes(host, &rule)?;
        Ok(sources
            .into_iter()
            .map(|source| DraftRule { rule: Rule { source: Some(source), ..rule.clone() }, takes_rest })
            .collect())
    }

    fn sources_of(&mut self, items: &'a [tree::Item], context: &Context<'a>) -> Checked<Vec<i64>> {
        let items = self.expand_items(items, context)?;
        let mut sources = Vec::new();
        let mut seen = rustc_hash::FxHashSet::default();
        all(items.iter().map(|(item, pass)| {
            let value = self.states_value(&item.value, pass)?;
            let values = if let Value::List(values) = &value { &values[..] } else { std::slice::from_ref(&value) };
            for value in values {
                let source = self.as_state(value, item.value.span, pass)?;
                if !seen.insert(source) {
                    return self.fail(Diagnostic::error(
                        item.value.span,
                        "this state is listed twice, which would double its rate",
                    ));
                }
                sources.push(source);
            }
            Ok(())
        }))?;
        Ok(sources)
    }

    fn when_rule(
        &mut self,
        host: EnclosingProcess,
        written: &'a tree::Rule,
        span: Span,
        context: &Context<'a>,
    ) -> Checked<Vec<DraftRule>> {
        let guard = self.condition(&written.guard, context);
        let never = guard.is_ok_and(|guard| self.known(guard) == Some(false));
        let context = &context.unreachable_if(never);
        let outcomes = self.effect(&written.effect, span, context);
        let draft =
            self.draft(host, &written.timing, matches!(written.effect, Effect::Branching { .. }), span, context);
        if never {
            return Ok(Vec::new());
        }
        let (guard, outcomes, mut draft) = (Placed { id: guard?, span: written.guard.span }, outcomes?, draft?);
        (draft.rule.outcomes, draft.rule.outcomes_span) = outcomes;
        self.check_outcomes(host, &draft.rule)?;
        let uses = self.model.uses(guard.id);
        let timed = matches!(draft.rule.timing, Timing::Rate(_) | Timing::Step);
        self.require_own(
            host,
            uses,
            if timed { &[Clock::Time] } else { &[] },
            "the condition of this rule",
            guard.span,
        )?;
        match (&mut draft.rule.timing, &mut draft.rule.chance) {
            // A condition that comes and goes with time is a rate that does.
            (Timing::Rate(weight), _) | (Timing::Step, Some(weight))
                if uses.clock(Clock::Time) && draft.takes_rest.is_none() =>
            {
                let zero = self.exact(0.0, span);
                weight.id = self.select(guard.id, weight.id, zero, weight.span);
            }
            _ => {
                self.require_own(host, uses, &[], "the condition of this rule", guard.span)?;
                draft.rule.guard = Some(guard);
            }
        }
        Ok(vec![draft])
    }

    fn check_outcomes(&mut self, host: EnclosingProcess, rule: &Rule) -> Checked<()> {
        let clocks = if host.discrete { &[Clock::Time] } else { PROCESS_CLOCKS };
        all(rule.outcomes.iter().map(|outcome| {
            self.require_own(
                host,
                self.model.uses(outcome.probability),
                clocks,
                "a probability here",
                rule.outcomes_span,
            )?;
            all(outcome
                .updates
                .iter()
                .map(|(_, value)| self.require_own(host, self.model.uses(value.id), &[], "an update", value.span)))
        }))?;
        Ok(())
    }

    fn effect(&mut self, effect: &'a Effect, span: Span, context: &Context<'a>) -> Checked<(Vec<Outcome>, Span)> {
        let (written, span) = match effect {
            Effect::Certain(updates) => {
                return Ok((
                    vec![Outcome { updates: self.updates(updates, context)?, probability: self.exact(1.0, span) }],
                    span,
                ));
            }
            Effect::Branching { outcomes, span } => (outcomes, *span),
        };
        let (mut updates, mut probabilities) = (Vec::new(), Vec::new());
        for outcome in written {
            for pass in self.passes(&outcome.generators, context)? {
                updates.push(self.updates(&outcome.updates, &pass));
                probabilities.push((&outcome.probability, pass));
            }
        }
        let probabilities = self.probabilities(&probabilities, span, context);
        let outcomes = all(updates)?
            .into_iter()
            .zip(probabilities?)
            .map(|(updates, probability)| Outcome { probability, updates });
        Ok((outcomes.collect(), span))
    }

    fn updates(&mut self, written: &'a [tree::Update], context: &Context<'a>) -> Checked<Vec<(Id<Variable>, Placed)>> {
        let mut updates: Vec<(Id<Variable>, Placed)> = Vec::new();
        all(written.iter().map(|update| {
            for pass in self.passes(&update.generators, context)? {
                let (variable, value) = self.update(update, &pass)?;
                if updates.iter().any(|&(earlier, _)| earlier == variable) {
                    let error = Diagnostic::error(
                        value.span,
                        format!("`{}` is updated twice", self.model.variables[variable].name),
                    );
                    return self.fail_if_live(&pass, error.help("the updates of a rule happen all at once"));
                }
                updates.push((variable, value));
            }
            Ok(())
        }))?;
        Ok(updates)
    }

    fn update(&mut self, update: &'a tree::Update, context: &Context<'a>) -> Checked<(Id<Variable>, Placed)> {
        let target = &update.variable;
        let value = self.plain_number(&update.value, context);
        let key = self.key(target, context)?;
        let scope = &self.scopes[context.scope];
        let declared = scope.names.get(&key).copied();
        let Some(declared) =
            declared.filter(|&id| matches!(self.declarations[id].statement.kind, StatementKind::Variable { .. }))
        else {
            let error = Diagnostic::error(target.span, format!("`{key}` is not a variable of this process"));
            return match declared {
                _ if self.is_broken_name(&key.name, context.scope) => Err(Reported),
                None if scope.by_name.contains_key(&key.name) => {
                    self.fail_if_live(context, self.no_such_member(&key, context.scope, target.span))
                }
                None => self.fail(error.maybe_help(self.suggest_from(context.scope, &key.name))),
                Some(_) => self.fail(error.help("only a `var` can be updated")),
            };
        };
        let variable = self.variable_of(declared)?;
        let current = self.model.add_expression(ExprKind::Variable(variable), target.span);
        let current = Number { id: current, dimension: Dimension::PLAIN, span: target.span };
        let new = match update.operator {
            Some(operator) => self.operate(operator, current, value?)?,
            None => value?,
        };
        Ok((variable, Placed { id: new.id, span: target.span.to(update.value.span) }))
    }

    /// A rule with its timing, and as yet no source, guard or outcomes.
    fn draft(
        &mut self,
        host: EnclosingProcess,
        written: &'a tree::Timing,
        branches: bool,
        span: Span,
        context: &Context<'a>,
    ) -> Checked<DraftRule> {
        let takes_rest = written
            .chance
            .as_ref()
            .filter(|chance| matches!(chance.kind, tree::ExprKind::Rest))
            .map(|chance| chance.span);
        let chance = match &written.chance {
            Some(chance) if takes_rest.is_none() => self.chance(host, chance, context).map(Some),
            None if !(host.discrete && branches) => Ok(None),
            _ => Ok(Some(Placed { id: self.exact(1.0, span), span })),
        };
        let timing = match (&written.trigger, &written.chance) {
            (Some((Trigger::Rate | Trigger::At, _)), Some(chance)) => self.fail(
                Diagnostic::error(chance.span, "`chance` goes with `after`, or by itself in a discrete-time chain")
                    .help("to split one event into outcomes, write `a -> { b: 0.95, c: rest } …`"),
            ),
            (Some((trigger, value)), _) => self.timing(host, *trigger, value, context),
            (None, Some(_)) if !host.discrete => self.fail(
                Diagnostic::error(span, "this transition has no timing, but others in the process do")
                    .help("add `after` with the length of the stay, or give it a `rate` in place of the `chance`"),
            ),
            (None, None) if !(host.discrete && branches) => self.fail(
                Diagnostic::error(span, "this transition does not say when it happens")
                    .help("end it with `rate`, `after`, `at` or `chance`"),
            ),
            (None, _) => Ok(Timing::Step),
        };
        let rule = Rule {
            span,
            event: 0,
            source: None,
            guard: None,
            chance: chance?,
            timing: timing?,
            outcomes: Vec::new(),
            outcomes_span: span,
        };
        Ok(DraftRule { rule, takes_rest })
    }

    fn chance(&mut self, host: EnclosingProcess, written: &'a tree::Expr, context: &Context<'a>) -> Checked<Placed> {
        let chance = self.plain_number(written, context)?;
        let clock = if host.discrete { Clock::Time } else { Clock::Entered };
        self.require_own(host, self.model.uses(chance.id), &[clock], "a chance", chance.span)?;
        Ok(self.validate(chance, context, quantities::probability)?.placed())
    }

    fn timing(
        &mut self,
        host: EnclosingProcess,
        trigger: Trigger,
        value: &'a tree::Expr,
        context: &Context<'a>,
    ) -> Checked<Timing> {
        match trigger {
            Trigger::Rate => {
                let rate = self.quantity(value, Dimension::RATE, context)?;
                self.require_own(host, self.model.uses(rate.id), PROCESS_CLOCKS, "a rate", rate.span)?;
                Ok(Timing::Rate(
                    self.validate(rate, context, |value, span| quantities::amount(value, "rate", span))?.placed(),
                ))
            }
            Trigger::At => {
                let time = self.quantity(value, Dimension::TIME, context)?;
                if self.model.uses(time.id).varies() {
                    return self
                        .fail(Diagnostic::error(time.span, "the time of `at` cannot depend on a state or a clock"));
                }
                Ok(Timing::At(
                    self.validate(time, context, |value, span| quantities::amount(value, "time", span))?.placed(),
                ))
            }
            Trigger::After => {
                let delay = self.value_not_state(value, context)?;
                let delay = self.as_distribution_of(&delay, Dimension::TIME, value.span, context)?;
                self.require_own(host, self.model.distributions[delay].uses, &[Clock::Entered], "a delay", value.span)?;
                self.warn_of_lost_renewal(delay, value.span);
                Ok(Timing::After(delay, value.span))
            }
        }
    }

    /// Completes and checks the chances of the rules that leave one named state, or of all the `when` rules.
    fn complete_chances(&mut self, host: EnclosingProcess, drafts: &mut [DraftRule], group: &[usize]) -> Checked<()> {
        let Some(&first) = group.iter().find(|&&position| drafts[position].rule.chance.is_some()) else {
            return Ok(());
        };
        let (source, span) = (drafts[first].rule.source, drafts[first].rule.span);
        if !host.discrete {
            let races = |rule: &&Rule| rule.chance.is_none() && !matches!(rule.timing, Timing::At(_));
            if source.is_none() {
                let error = Diagnostic::error(span, "`chance … after …` needs named states");
                return self
                    .fail(error.help("to split one event into outcomes, write `-> { x += 1: 0.95, x += 2: rest }`"));
            } else if let Some(race) = group.iter().map(|&position| &drafts[position].rule).find(races) {
                let error =
                    Diagnostic::error(race.span, "one state cannot mix `chance … after …` with transitions that race");
                return self.fail(error.label("this one races").also(span, "this one is chosen by chance"));
            }
        }
        let (rests, others): (Vec<usize>, Vec<usize>) =
            group.iter().partition(|&&position| drafts[position].takes_rest.is_some());
        let mut chances: Vec<ExprId> =
            others.iter().filter_map(|&position| self.effective_chance(&drafts[position].rule)).collect();
        if let [_, second, ..] = rests[..] {
            return self
                .fail(Diagnostic::error(drafts[second].rule.span, "only one chance out of a state can be `rest`"));
        } else if let [only] = rests[..] {
            let rest = self.rest_of(chances.iter().copied(), drafts[only].rule.span);
            drafts[only].rule.chance = Some(Placed { id: rest, span: drafts[only].takes_rest.unwrap_or(span) });
            chances.push(rest);
        }
        let sum: Option<f64> = chances.iter().map(|&chance| Some(self.model.constant(chance)?.value())).sum();
        match source.zip(sum).map(|(source, sum)| {
            quantities::total_chance(
                sum,
                &format!("`{}`", self.model.variables[host.states].states[source as usize]),
                span,
            )
        }) {
            Some(Err(mistake)) => self.fail(mistake),
            _ => Ok(()),
        }
    }

    /// A rule's chance where its guard holds, and zero elsewhere.
    fn effective_chance(&mut self, rule: &Rule) -> Option<ExprId> {
        let (chance, zero) = (rule.chance?.id, self.exact(0.0, rule.span));
        Some(rule.guard.map_or(chance, |guard| self.select(guard.id, chance, zero, rule.span)))
    }
}
