//! The joint distribution of the levels of some blocks, by convolution up the diagram: the universal generating function.
//!
//! Each independent source starts as a table of its outcomes. A group takes in its members one at a time, and a column is
//! summed out once nothing else reads it, so parts that several groups share stay exact. The tables do not depend on the
//! probabilities, so the work is planned once, and each time then costs only multiplications and additions.

use rustc_hash::FxHashMap;

use crate::solve::bdd::bounded::Bounded;
use crate::solve::system::chain::DOWN;
use crate::solve::system::{Group, Logic, Structure};
use crate::solve::{Attempt, Real};
use crate::source::Diagnostic;

/// The plan may hold this many products of values, which takes a few seconds to make. A larger model is simulated.
const MAX_PRODUCTS: usize = 30_000_000;
/// Sums that agree but for these last bits are one outcome, since they differ only by the order of adding.
const ROUNDED_BITS: u32 = 8;
/// Stands for the number of failed members once a group is sure to be up.
const SURELY_UP: f64 = f64::NEG_INFINITY;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Column {
    /// The capacity of a block, or [`DOWN`].
    Level(usize),
    /// The slot of a variable of a process.
    Variable(usize),
    /// Among the members of a group so far: how many are down, and their capacity.
    Failed,
    Capacity,
}

/// The distinct outcomes of some columns.
#[derive(Clone, Default)]
pub struct Table {
    pub columns: Vec<Column>,
    pub rows: Vec<Vec<f64>>,
}

/// Makes the probabilities of a table from those of two earlier ones.
struct Step {
    factors: [usize; 2],
    /// The row of the result for each pair of their rows.
    targets: Vec<u32>,
    rows: usize,
}

/// The tables are numbered: the sources, one that is certain and has no column, and then the result of each step.
pub struct Convolution {
    steps: Vec<Step>,
    pub result: Table,
}

struct Planner {
    tables: Vec<Table>,
    certain: usize,
    /// The table that has each column now, and how many readers are still to come.
    homes: FxHashMap<Column, usize>,
    readers: FxHashMap<Column, usize>,
    steps: Vec<Step>,
    products: usize,
}

impl Convolution {
    /// `groups` are the blocks to compute, in order, each with whether its capacity matters. The result has the columns
    /// `wanted`, in that order.
    pub fn new(
        structure: &Structure,
        sources: Vec<Table>,
        groups: &[(usize, bool)],
        wanted: &[Column],
    ) -> Attempt<Self> {
        let homes = sources
            .iter()
            .enumerate()
            .flat_map(|(table, own)| own.columns.iter().map(move |&column| (column, table)))
            .collect();
        let (certain, mut readers) = (sources.len(), FxHashMap::default());
        let members = groups
            .iter()
            .flat_map(|&(group, _)| structure.blocks[group].members())
            .map(|&member| Column::Level(member));
        members.chain(wanted.iter().copied()).for_each(|column| *readers.entry(column).or_default() += 1);
        let tables = sources.into_iter().chain([Table { columns: Vec::new(), rows: vec![Vec::new()] }]).collect();
        let mut planner = Planner { tables, certain, homes, readers, steps: Vec::new(), products: 0 };
        for &(place, has_capacity) in groups {
            planner.add_group(place, structure.blocks[place].group().expect("all else is a source"), has_capacity)?;
        }
        let joint = planner.join_all(wanted)?;
        let places: Vec<usize> = wanted.iter().map(|&column| planner.place_in([joint, certain], column)).collect();
        let last = planner
            .step([joint, certain], wanted.to_vec(), |row, new| new.extend(places.iter().map(|&place| row[place])))?;
        Ok(Self { result: std::mem::take(&mut planner.tables[last]), steps: planner.steps })
    }

    /// The probability of each row of the result, from those of the rows of each source.
    pub fn probabilities(&self, sources: Vec<Vec<Bounded>>) -> Vec<Bounded> {
        let certain = sources.len();
        let mut tables: Vec<Vec<Bounded>> = sources.into_iter().chain([vec![Bounded::ONE]]).collect();
        for Step { factors, targets, rows } in &self.steps {
            let [left, right] =
                factors.map(|own| if own == certain { tables[own].clone() } else { std::mem::take(&mut tables[own]) });
            let mut sums = vec![Bounded::ZERO; *rows];
            for (&first, targets) in left.iter().zip(targets.chunks(right.len())) {
                right
                    .iter()
                    .zip(targets)
                    .for_each(|(&second, &target)| sums[target as usize] = sums[target as usize] + first * second);
            }
            tables.push(sums);
        }
        tables.pop().unwrap_or_default()
    }

    pub fn products(&self) -> usize {
        self.steps.iter().map(|step| step.targets.len()).sum()
    }
}

impl Planner {
    fn columns_of(&self, factors: [usize; 2]) -> Vec<Column> {
        factors.iter().flat_map(|&table| self.tables[table].columns.iter().copied()).collect()
    }

    fn place_in(&self, factors: [usize; 2], column: Column) -> usize {
        self.columns_of(factors).iter().position(|&own| own == column).expect("the column is in one of the two")
    }

    /// A table and the one that has a column, or the certain one if they are the same.
    fn pair(&self, table: usize, column: Column) -> [usize; 2] {
        [table, Some(self.homes[&column]).filter(|&home| home != table).unwrap_or(self.certain)]
    }

    /// Multiplies two tables, which are used up. `map` writes the new row for their two rows side by side.
    fn step(
        &mut self,
        factors: [usize; 2],
        columns: Vec<Column>,
        map: impl Fn(&[f64], &mut Vec<f64>),
    ) -> Attempt<usize> {
        let [left, right] = factors.map(|own| {
            if own == self.certain { self.tables[own].clone() } else { std::mem::take(&mut self.tables[own]) }
        });
        self.products += left.rows.len() * right.rows.len() * columns.len().max(1);
        if self.products > MAX_PRODUCTS {
            return Err(
                Diagnostic::unlocated_limit("these parts have too many joint levels of capacity").into_refusal()
            );
        }
        let (mut rows, mut numbers, mut targets, mut both) = (Vec::new(), FxHashMap::default(), Vec::new(), Vec::new());
        let (mut row, mut key) = (Vec::new(), Vec::new());
        let rounded = |value: &f64| {
            Real::from(f64::from_bits((value.to_bits() + (1 << (ROUNDED_BITS - 1))) >> ROUNDED_BITS << ROUNDED_BITS))
        };
        for (first, second) in left.rows.iter().flat_map(|first| right.rows.iter().map(move |second| (first, second))) {
            both.clear();
            both.extend(first.iter().chain(second));
            row.clear();
            map(&both, &mut row);
            key.clear();
            key.extend(row.iter().map(rounded));
            targets.push(numbers.get(&key).copied().unwrap_or_else(|| {
                rows.push(row.clone());
                *numbers.entry(key.clone()).or_insert(rows.len() as u32 - 1)
            }));
        }
        self.homes.extend(columns.iter().map(|&column| (column, self.tables.len())));
        self.steps.push(Step { factors, targets, rows: rows.len() });
        self.tables.push(Table { columns, rows });
        Ok(self.tables.len() - 1)
    }

    /// Like [`Self::step`], keeping the columns that are still to be read, and then those that `more` makes.
    fn extend<const N: usize>(
        &mut self,
        factors: [usize; 2],
        new: [Column; N],
        more: impl Fn(&[f64]) -> [f64; N],
    ) -> Attempt<usize> {
        let is_read = |(_, column): &(usize, Column)| self.readers.get(column).is_some_and(|&count| count > 0);
        let (places, kept): (Vec<usize>, Vec<Column>) =
            self.columns_of(factors).into_iter().enumerate().filter(is_read).unzip();
        self.step(factors, [&kept[..], &new].concat(), |row, next| {
            next.extend(places.iter().map(|&place| row[place]).chain(more(row)))
        })
    }

    /// One table that has all of some columns.
    fn join_all(&mut self, columns: &[Column]) -> Attempt<usize> {
        let mut table = self.certain;
        for column in columns {
            if self.homes[column] != table {
                table = self.extend(self.pair(table, *column), [], |_| [])?;
            }
        }
        Ok(table)
    }

    fn count_reading(&mut self, column: Column) {
        self.readers.entry(column).and_modify(|count| *count -= 1);
    }

    fn add_group(&mut self, place: usize, group: &Group, has_capacity: bool) -> Attempt<()> {
        let members: Vec<Column> = group.members.iter().map(|&member| Column::Level(member)).collect();
        let level = |is_down: bool, capacity: f64| {
            [if is_down {
                DOWN
            } else if has_capacity {
                capacity
            } else {
                f64::INFINITY
            }]
        };
        if let Logic::Paths(arrows) = &group.logic {
            let factors = [self.join_all(&members)?, self.certain];
            let places: Vec<usize> = members.iter().map(|&member| self.place_in(factors, member)).collect();
            members.iter().for_each(|&member| self.count_reading(member));
            let through = |row: &[f64]| {
                let is_up = crate::ir::connects(arrows, places.len(), |member| row[places[member]] != DOWN);
                level(
                    !is_up,
                    if is_up && has_capacity {
                        group.capacity(places.iter().map(|&own| row[own].max(0.0)))
                    } else {
                        0.0
                    },
                )
            };
            return self.extend(factors, [Column::Level(place)], through).map(drop);
        }
        let (threshold, counts) = (group.threshold().map(|count| count as f64), [Column::Failed, Column::Capacity]);
        let mut table = self.extend([self.certain; 2], counts, |_| [0.0, group.empty_capacity()])?;
        for (done, &member) in members.iter().enumerate() {
            let (factors, left) = (self.pair(table, member), (members.len() - done - 1) as f64);
            let [failed, capacity, own] = [counts[0], counts[1], member].map(|column| self.place_in(factors, column));
            self.count_reading(member);
            let counted = |row: &[f64]| {
                let capacity = if has_capacity { group.joined_capacity(row[capacity], row[own].max(0.0)) } else { 0.0 };
                match (row[failed] + f64::from(row[own] == DOWN), threshold) {
                    (failed, Some(threshold)) if failed >= threshold => [threshold, 0.0],
                    (failed, Some(threshold)) if failed + left < threshold => [SURELY_UP, capacity],
                    (failed, _) => [failed, capacity],
                }
            };
            table = self.extend(factors, counts, counted)?;
        }
        let factors = [table, self.certain];
        let [failed, capacity] = counts.map(|column| self.place_in(factors, column));
        let is_down = |failed: f64| {
            threshold.map_or(failed == f64::from(group.logic == Logic::Xor), |threshold| failed >= threshold)
        };
        self.extend(factors, [Column::Level(place)], |row| level(is_down(row[failed]), row[capacity])).map(drop)
    }
}
