//! Shares the batches of a round of runs with other processes, by deterministic replay.
//!
//! What a round does follows from the model and the totals of the rounds before it. A worker therefore starts the same
//! simulation, reads those totals from a journal in place of running them, and so arrives at the same round.

use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::replications::Totals;
use crate::solve::distributed::{self, TASK_SECONDS, Work};
use crate::solve::system::Structure;
use crate::solve::{Question, Settings, Solved};

/// A simulation as far as it has come.
#[derive(Clone, Serialize, Deserialize)]
pub struct Replay {
    structure: Structure,
    questions: Vec<Question>,
    rounds: Vec<(Round, Solved<Totals>)>,
    /// The round that comes next.
    next: Round,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Round {
    pub first_run: usize,
    pub runs: usize,
    pub batches: usize,
}

pub struct Journal(Mutex<State>);

struct State {
    replay: Arc<Replay>,
    role: Role,
}

enum Role {
    /// With the processor time and the work of the rounds that it ran itself.
    Driver {
        seconds: f64,
        work: f64,
    },
    Worker {
        replayed: usize,
        batches: Range<usize>,
        found: Option<Vec<Solved<Totals>>>,
    },
}

impl std::fmt::Debug for Journal {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("Journal")
    }
}

/// The settings for one simulation, with a journal if there is an executor.
pub fn with_journal(structure: &Structure, questions: &[Question], settings: &Settings) -> Settings {
    let journal = settings.executor.as_ref().map(|_| {
        let replay = Replay {
            structure: structure.clone(),
            questions: questions.to_vec(),
            rounds: Vec::new(),
            next: Round::default(),
        };
        Arc::new(Journal(Mutex::new(State {
            replay: Arc::new(replay),
            role: Role::Driver { seconds: 0.0, work: 0.0 },
        })))
    });
    Settings { journal, ..settings.clone() }
}

/// The totals of some batches of the next round.
pub fn run_batches(
    replay: Arc<Replay>,
    batches: Range<usize>,
    settings: &Settings,
) -> Result<Vec<Solved<Totals>>, String> {
    let journal = Arc::new(Journal(Mutex::new(State {
        replay: replay.clone(),
        role: Role::Worker { replayed: 0, batches, found: None },
    })));
    let settings = Settings { journal: Some(journal.clone()), ..settings.clone() };
    drop(super::answer_structure(&replay.structure, &Vec::from_iter(&replay.questions), &settings));
    let found = if let Role::Worker { found, .. } = &mut journal.state().role { found.take() } else { None };
    found.ok_or_else(|| {
        "a worker's arithmetic differs from this machine's, so it cannot take part in a simulation".to_owned()
    })
}

impl Journal {
    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The totals after a round that follows `before`. `run` gives those of each of some batches.
    pub fn after(
        &self,
        before: &Totals,
        round: Round,
        settings: &Settings,
        run: impl FnOnce(Range<usize>) -> Vec<Solved<Totals>>,
    ) -> Solved<Totals> {
        let State { replay, role } = &mut *self.state();
        let (seconds, work) = match role {
            Role::Driver { seconds, work } => (seconds, work),
            Role::Worker { replayed, batches, found } => {
                match replay.rounds.get(*replayed) {
                    Some((own, totals)) if *own == round => {
                        *replayed += 1;
                        return totals.clone();
                    }
                    None if replay.next == round && found.is_none() => *found = Some(run(batches.clone())),
                    _ => {}
                }
                return Err(settings.progress.abandon("the task is over".to_owned()));
            }
        };
        let predicted = *seconds / *work * before.work as f64 / before.runs as f64 * round.runs as f64;
        let totals = match &settings.executor {
            Some(executor) if predicted > TASK_SECONDS && round.batches > 1 => {
                Arc::make_mut(replay).next = round;
                let size = round.batches.div_ceil((predicted / TASK_SECONDS).ceil() as usize);
                let task = |first: usize| Work::Simulate(replay.clone(), first..round.batches.min(first + size));
                before.with(distributed::send(
                    &**executor,
                    &Vec::from_iter((0..round.batches).step_by(size).map(task)),
                    settings,
                )?)
            }
            _ => {
                let (began, totals) = (Instant::now(), before.with(run(0..round.batches)));
                *seconds += began.elapsed().as_secs_f64() * rayon::current_num_threads().min(round.batches) as f64;
                *work += totals.as_ref().map_or(0.0, |after| (after.work - before.work) as f64);
                totals
            }
        };
        Arc::make_mut(replay).rounds.push((round, totals.clone()));
        totals
    }
}
