//! A structure indexed for its rules: who holds whom, who shares a crew, and what each clock times.

use std::collections::BTreeMap;
use std::ops::Range;

use rustc_hash::FxHashMap;

use super::{BlockKind, CompiledProcess, Component, Group, Logic, ProofTests, Structure, value_or};
use crate::ir::Clock;
use crate::ir::structure::{Ageing, Kijima, Strength};
use crate::numeric::distribution::{Distribution, Family};
use crate::solve::formula::Point;
use crate::solve::{BoundDistribution, BoundRule, Settings, Solved};
use crate::source::Span;

/// Batches of draws for more families than this would not stay in the processor's cache.
const MAX_BATCHED_FAMILIES: usize = 256;

pub struct CompiledModel<'a> {
    pub structure: &'a Structure,
    pub settings: &'a Settings,
    /// One for each block.
    pub nodes: Vec<CompiledBlock<'a>>,
    /// The first clocks are those of the parts, in this order.
    pub parts: Vec<Part>,
    pub processes: Vec<CompiledProcess<'a>>,
    pub shocks: Vec<Shock>,
    pub demands: Vec<CauseOnDemand>,
    pub clocks: Vec<ClockKind>,
    /// Those whose hazard is a formula of the time, the sojourn or the age.
    pub clocks_with_corners: Vec<usize>,
    /// The size of each crew.
    pub crews: Vec<usize>,
    pub shelves: Vec<Shelf>,
    /// Whether some parts go before others in the queue for a crew.
    pub has_priorities: bool,
    /// The groups that do more than follow their members: they set speeds of ageing, tolerate outages, or trigger failures.
    pub active_groups: Vec<usize>,
    /// The distinct families from which the simulator draws in batches.
    pub batched_families: Vec<Family>,
}

#[derive(Default)]
pub struct CompiledBlock<'a> {
    pub group: Option<&'a Group>,
    pub leaf: Option<Leaf>,
    /// The groups that hold it, once for each time that they name it.
    pub parents: Vec<usize>,
    /// The groups further up whose ageing rule looks at it.
    pub ageing_groups: Vec<usize>,
    /// How many failed members bring it down, if that is all there is to it.
    pub plain_threshold: Option<u32>,
    pub tolerance: Option<(Timer, usize)>,
    /// It and all that it holds, if a group sets the speed of that.
    pub held: Vec<usize>,
    /// The parts that fail when its one member does.
    pub triggered: Vec<usize>,
}

#[derive(Clone, Copy)]
pub enum Leaf {
    Part(usize),
    Process(usize),
}

/// What a clock times.
#[derive(Clone, Copy)]
pub enum ClockKind {
    /// Whatever comes next for it: a failure, a replacement, a test or the end of a repair.
    Part(usize),
    Shock(usize),
    Tolerance(usize),
    /// An order for the shelf with this number.
    Delivery(usize),
    /// Of this process, the rule that the clock is running for.
    Rule(usize),
    /// Of this process, the `at` transition with this number.
    Phase(usize, usize),
    Step(usize),
}

/// The distribution of a life, a repair, a lead time or the like.
pub struct Timer {
    pub law: Distribution,
    pub has_atoms: bool,
    /// Its place in `batched_families`, if its law is quick to draw from.
    pub batch: Option<usize>,
    pub span: Span,
}

/// A component with the defaults filled in.
pub struct Part {
    pub block: usize,
    pub life: Option<Timer>,
    pub repair: Option<Timer>,
    pub probability: f64,
    pub age: f64,
    pub dormant: f64,
    pub overloaded: Vec<f64>,
    /// The greatest speed at which it can age.
    pub max_speed: f64,
    pub renewal: Option<(Kijima, f64)>,
    pub tests: Option<ProofTests>,
    /// The age and the period of its planned renewals. Each is infinite if it has none.
    pub replace_at: f64,
    pub replace_every: f64,
    pub replacement: Option<Timer>,
    pub crew: Option<usize>,
    /// Infinite if it has none.
    pub priority: f64,
    pub shelf: Option<usize>,
    pub repair_cost: f64,
    pub replace_cost: f64,
}

pub struct Shelf {
    pub count: usize,
    pub lead_time: Timer,
    /// One for each order that can be open: as many as it has items and members.
    pub clocks: Range<usize>,
}

impl Part {
    /// Whether it may start working, and then neither wears out nor is repaired.
    pub fn is_passive(&self) -> bool {
        self.life.is_none() && self.repair.is_none() && self.probability < 1.0
    }

    /// Whether it is taken out at set times, or may never forget the time at which it started.
    pub fn follows_schedule(&self) -> bool {
        self.replace_every.is_finite()
            || self.replacement.is_some()
            || !self.tests.is_none_or(ProofTests::are_plain)
            || self.life.as_ref().is_some_and(|life| life.has_atoms)
    }

    /// The longest that it ages between two planned renewals, if none is missed.
    pub fn renewal_age(&self) -> f64 {
        self.replace_at.min(self.replace_every * self.max_speed)
    }

    /// Zero if it is not tested.
    pub fn test_interval(&self) -> f64 {
        self.tests.map_or(0.0, ProofTests::period)
    }
}

pub struct Shock {
    /// Its place among the common causes.
    pub cause: usize,
    pub clock: usize,
    pub rate: f64,
    pub parts: Vec<usize>,
}

/// A common cause that can strike only at the start.
pub struct CauseOnDemand {
    pub chance: f64,
    pub parts: Vec<usize>,
}

impl<'a> CompiledModel<'a> {
    /// The numbers of the structure must have been checked.
    pub fn new(structure: &'a Structure, settings: &'a Settings) -> Solved<Self> {
        let nodes = structure
            .blocks
            .iter()
            .map(|block| CompiledBlock { group: block.group(), ..CompiledBlock::default() })
            .collect();
        let (parts, processes, shocks, demands, clocks, clocks_with_corners, crews, active_groups, batched_families) =
            Default::default();
        let mut model = Self {
            structure,
            settings,
            nodes,
            parts,
            processes,
            shocks,
            demands,
            clocks,
            clocks_with_corners,
            crews,
            shelves: Vec::new(),
            has_priorities: false,
            active_groups,
            batched_families,
        };
        let mut pools = FxHashMap::default();
        for (place, block) in structure.blocks.iter().enumerate() {
            block.component().map_or(Ok(()), |component| model.add_part(place, component, &mut pools))?;
        }
        for cause in &structure.causes {
            let parts = cause.members.iter().filter_map(|&member| model.part_at(member)).collect();
            if let Some(trigger) = cause.trigger {
                model.nodes[trigger].triggered = parts;
            }
        }
        for (place, block) in structure.blocks.iter().enumerate() {
            match &block.kind {
                BlockKind::Group(group) => model.add_group(place, group)?,
                BlockKind::Process(process) => {
                    let number = model.processes.len();
                    let first_value = model.processes.last().map_or(0, |earlier| earlier.values.end);
                    model.processes.push(CompiledProcess::new(
                        process,
                        [place, number, first_value],
                        &mut model.clocks,
                    ));
                    model.nodes[place].leaf = Some(Leaf::Process(number));
                }
                BlockKind::Component(_) | BlockKind::Constant(_) => {}
            }
        }
        model.add_shocks();
        model.add_shelves()?;
        model.has_priorities = model.parts.iter().any(|part| part.priority.is_finite());
        let has_formula = |&clock: &usize| match model.clocks[clock] {
            ClockKind::Part(part) => structure.blocks[model.parts[part].block]
                .component()
                .and_then(|part| part.life.as_ref())
                .is_some_and(|life| life.uses(Clock::Age)),
            ClockKind::Rule(process) => model.processes[process]
                .process
                .rules
                .iter()
                .flat_map(BoundRule::timing_formulas)
                .any(|formula| Clock::ALL.iter().any(|&clock| formula.uses(clock))),
            _ => false,
        };
        model.clocks_with_corners = (0..model.clocks.len()).filter(has_formula).collect();
        Ok(model)
    }

    pub fn root(&self) -> usize {
        self.nodes.len() - 1
    }

    /// The number of the part that a block is, if it is one.
    pub fn part_at(&self, block: usize) -> Option<usize> {
        if let Some(Leaf::Part(part)) = self.nodes[block].leaf { Some(part) } else { None }
    }

    /// The spare that a block is one group's view of, if it is that.
    pub fn shared_spare(&self, view: usize) -> Option<usize> {
        self.nodes[view].group.filter(|group| group.logic == Logic::SharedSpare).map(|group| group.members[0])
    }

    /// The views that other groups have of the same shared spare.
    pub fn rivals(&self, view: usize) -> impl Iterator<Item = usize> {
        let all = self.shared_spare(view).into_iter().flat_map(|spare| &self.nodes[spare].parents);
        all.copied().filter(move |&other| other != view && self.shared_spare(other).is_some())
    }

    /// Whether a part can fail through another, or a group through the use of its spare by another.
    pub fn has_cascades(&self) -> bool {
        self.structure.has_triggers() || self.structure.blocks.iter().any(|block| block.is_shared_spare())
    }

    /// Puts parts that ask for a crew at one instant into the order in which they are served.
    pub fn by_priority(&self, parts: impl IntoIterator<Item = usize>) -> Vec<usize> {
        let mut parts = Vec::from_iter(parts);
        parts.sort_by(|&a, &b| self.parts[a].priority.total_cmp(&self.parts[b].priority));
        parts
    }

    /// Whether a formula of its state reads the variables of one process, and not the slots of `readings`.
    pub fn is_lone_process(&self) -> bool {
        self.nodes.len() == 1
    }

    /// The blocks that have a `downtime_cost`, each with that.
    pub fn downtime_costs(&self) -> Vec<(usize, f64)> {
        let blocks = self.structure.blocks.iter().enumerate();
        blocks.filter_map(|(place, block)| Some((place, block.downtime_cost()?.value.0))).collect()
    }

    pub fn is_discrete(&self) -> bool {
        self.processes.iter().any(|compiled| compiled.process.discrete)
    }

    pub fn negates(&self) -> bool {
        self.structure.blocks.iter().any(|block| block.negates())
    }

    fn timer(&mut self, law: &BoundDistribution) -> Solved<Timer> {
        let distribution = law.at(&Point::ANYWHERE)?;
        let batch = match distribution {
            Distribution::Family(family) if family.is_drawn_directly() => {
                self.batched_families.iter().position(|known| *known == family).or_else(|| {
                    (self.batched_families.len() < MAX_BATCHED_FAMILIES).then(|| {
                        self.batched_families.push(family);
                        self.batched_families.len() - 1
                    })
                })
            }
            _ => None,
        };
        Ok(Timer { has_atoms: distribution.has_atoms(), law: distribution, batch, span: law.span })
    }

    fn add_part(&mut self, block: usize, component: &Component, pools: &mut FxHashMap<usize, usize>) -> Solved<()> {
        let crew = component.crew.map(|crew| {
            *pools.entry(crew.pool).or_insert_with(|| {
                self.crews.push(crew.size);
                self.crews.len() - 1
            })
        });
        let dormant = value_or(&component.dormant, 0.0);
        let overloaded: Vec<f64> = component.overloaded.iter().map(|speed| speed.value.0).collect();
        self.nodes[block].leaf = Some(Leaf::Part(self.parts.len()));
        self.clocks.push(ClockKind::Part(self.parts.len()));
        let [life, repair, replacement] = [&component.life, &component.repair, &component.replace_duration]
            .map(|law| law.as_ref().map(|law| self.timer(law)).transpose());
        self.parts.push(Part {
            block,
            life: life?,
            repair: repair?,
            probability: value_or(&component.probability, 0.0).min(1.0),
            age: value_or(&component.age, 0.0),
            dormant,
            max_speed: overloaded.iter().copied().fold(dormant.max(1.0), f64::max),
            overloaded,
            renewal: component.renewal.map(|(kind, share)| (kind, share.value.0)),
            tests: ProofTests::of(component),
            replace_at: value_or(&component.replace_at, f64::INFINITY),
            replace_every: value_or(&component.replace_every, f64::INFINITY),
            replacement: replacement?,
            crew,
            priority: value_or(&component.priority, f64::INFINITY),
            shelf: None,
            repair_cost: value_or(&component.repair_cost, 0.0),
            replace_cost: value_or(&component.replace_cost, 0.0),
        });
        Ok(())
    }

    fn add_group(&mut self, place: usize, group: &Group) -> Solved<()> {
        group.members.iter().for_each(|&member| self.nodes[member].parents.push(place));
        if let Some(tolerates) = &group.tolerates {
            self.nodes[place].tolerance = Some((self.timer(tolerates)?, self.clocks.len()));
            self.clocks.push(ClockKind::Tolerance(place));
        }
        if group.sets_speeds() || group.tolerates.is_some() || !self.nodes[place].triggered.is_empty() {
            self.active_groups.push(place);
        } else if let Logic::Failed(count) = group.logic {
            self.nodes[place].plain_threshold = Some(count as u32);
        }
        let sharing = group.members.iter().filter(|_| group.shares_work() || group.logic == Logic::SharedSpare);
        for &block in sharing.chain((group.ageing != Ageing::Always).then_some(&place)) {
            self.nodes[block].held = self.structure.held_by(&[block]);
        }
        if group.ageing == Ageing::BranchUp {
            self.structure
                .held_by(&group.members)
                .into_iter()
                .for_each(|held| self.nodes[held].ageing_groups.push(place));
        }
        Ok(())
    }

    fn add_shelves(&mut self) -> Solved<()> {
        let mut members = BTreeMap::<usize, (_, Vec<usize>)>::new();
        for (number, part) in self.parts.iter().enumerate() {
            let component = self.structure.blocks[part.block].component().filter(|own| own.shelf().is_some());
            if let Some(stock) = component.and_then(|own| own.stock.as_ref()) {
                members.entry(stock.shelf).or_insert((stock, Vec::new())).1.push(number);
            }
        }
        for (shelf, (stock, parts)) in members.into_values().enumerate() {
            let clocks = self.clocks.len()..self.clocks.len() + stock.count + parts.len();
            self.clocks.resize(clocks.end, ClockKind::Delivery(shelf));
            parts.into_iter().for_each(|part| self.parts[part].shelf = Some(shelf));
            let lead_time = self.timer(&stock.lead_time)?;
            self.shelves.push(Shelf { count: stock.count, lead_time, clocks });
        }
        Ok(())
    }

    fn add_shocks(&mut self) {
        for (cause, common) in self.structure.causes.iter().enumerate() {
            let parts = common.members.iter().filter_map(|&member| self.part_at(member)).collect();
            match common.strength {
                Some(Strength::Rate(rate)) if rate.value.0 > 0.0 => {
                    self.shocks.push(Shock { cause, clock: self.clocks.len(), rate: rate.value.0, parts });
                    self.clocks.push(ClockKind::Shock(self.shocks.len() - 1));
                }
                Some(Strength::OnDemand(chance)) if chance.value.0 > 0.0 => {
                    self.demands.push(CauseOnDemand { chance: chance.value.0.min(1.0), parts })
                }
                _ => {}
            }
        }
    }
}
