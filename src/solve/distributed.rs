//! Work for other processes. A task holds all that it needs, and gives exactly what this process would have found.
//!
//! A task is some models with their questions, or some batches of one round of a simulation. The clock decides what is
//! worth sending, but no result depends on where it is worked out.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::time::{Duration, Instant};

use rayon::prelude::*;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize};

use super::simulation::{self, Replay};
use super::{Answer, Question, Reason, Settings, Solved, Subject};

/// A task aims to take this long, which is many times what an executor needs to pass one on. Work that takes less in
/// all stays here.
pub const TASK_SECONDS: f64 = 0.25;
/// Models are solved here for this long, to measure how long one takes.
const TRIAL_TIME: Duration = Duration::from_millis(40);

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// Runs tasks elsewhere, by passing each to the function `run_task` of this crate.
pub trait Executor: std::fmt::Debug + Send + Sync {
    /// The result of each task, in order. It may be called from several threads at once. A task may safely be run twice.
    ///
    /// # Errors
    /// Why some task has no result. That ends the run.
    fn run(&self, tasks: Vec<Vec<u8>>) -> Result<Vec<Vec<u8>>, String>;
}

/// A model with all the questions about it.
pub type Problem = (Arc<Subject>, Vec<Question>);

#[derive(Serialize, Deserialize)]
pub enum Work {
    Solve(Vec<Problem>),
    Simulate(Arc<Replay>, Range<usize>),
}

fn encoded(value: &impl Serialize) -> Result<Vec<u8>, String> {
    postcard::to_stdvec(value).map_err(|reason| format!("a task cannot be written: {reason}"))
}

/// Gives the results of each task one after the other.
pub fn send<T: DeserializeOwned>(executor: &dyn Executor, work: &[Work], settings: &Settings) -> Solved<Vec<T>> {
    let exchange = || {
        let results =
            executor.run(work.iter().map(|own| encoded(&(VERSION, settings, own))).collect::<Result<_, _>>()?)?;
        let decoded =
            results.iter().map(|bytes| postcard::from_bytes::<Vec<T>>(bytes).ok()).collect::<Option<Vec<_>>>();
        let whole = decoded.filter(|all| {
            all.len() == work.len() && all.iter().zip(work).all(|(found, own)| found.len() == own.size())
        });
        whole.ok_or_else(|| "the executor gave other results than those of its tasks".to_owned())
    };
    settings.progress.may_go_on()?;
    Ok(exchange().map_err(|reason| settings.progress.abandon(reason))?.into_iter().flatten().collect())
}

impl Work {
    fn size(&self) -> usize {
        match self {
            Self::Solve(problems) => problems.len(),
            Self::Simulate(_, batches) => batches.len(),
        }
    }
}

pub fn run_task(task: &[u8]) -> Result<Vec<u8>, String> {
    let damaged = |_| "this is no task of `rel`".to_owned();
    let (version, rest) = postcard::take_from_bytes::<&str>(task).map_err(damaged)?;
    if version != VERSION {
        return Err(format!("the task is from version {version} of `rel`, but this worker has version {VERSION}"));
    }
    let (settings, work): (Settings, Work) = postcard::from_bytes(rest).map_err(damaged)?;
    match work {
        Work::Solve(problems) => {
            encoded(&problems.par_iter().map(|problem| solve(problem, &settings)).collect::<Vec<_>>())
        }
        Work::Simulate(replay, batches) => encoded(&simulation::run_batches(replay, batches, &settings)?),
    }
}

fn solve((subject, questions): &Problem, settings: &Settings) -> Vec<Solved<Answer>> {
    let answers = super::answer(subject, &Vec::from_iter(questions), settings);
    settings.progress.finished.fetch_add(1, Ordering::Relaxed);
    answers
}

/// Solves the problems in order on this process's threads. If there is an executor, and those that have not been begun
/// would take long, they are sent to it.
pub fn solve_all(problems: &[Problem], settings: &Settings) -> Vec<Vec<Solved<Answer>>> {
    let Some(executor) = settings.executor.as_deref().filter(|_| problems.len() > 1) else {
        return problems.par_iter().map(|problem| solve(problem, settings)).collect();
    };
    let (next, finished, threads) = (&AtomicUsize::new(0), &AtomicUsize::new(0), rayon::current_num_threads());
    let (working, idle) = mpsc::channel::<()>();
    let send_the_rest = move || {
        let began = Instant::now();
        while idle.recv_timeout(TRIAL_TIME) == Err(mpsc::RecvTimeoutError::Timeout) {
            // Until one is finished, each may take any time.
            let each = began.elapsed().as_secs_f64() * threads as f64 / finished.load(Ordering::Relaxed) as f64;
            if each * problems.len().saturating_sub(next.load(Ordering::Relaxed)) as f64 > TASK_SECONDS {
                let rest = &problems[next.fetch_max(problems.len(), Ordering::Relaxed).min(problems.len())..];
                let work = Vec::from_iter(
                    rest.chunks(((TASK_SECONDS / each) as usize).max(1)).map(|own| Work::Solve(own.to_vec())),
                );
                let found = send(executor, &work, settings);
                settings.progress.finished.fetch_add(rest.len(), Ordering::Relaxed);
                return found.unwrap_or_else(|failure| {
                    rest.iter().map(|own| vec![Err(failure.clone()); own.1.len()]).collect()
                });
            }
        }
        Vec::new()
    };
    std::thread::scope(|scope| {
        let sent = scope.spawn(send_the_rest);
        let solve_next = |_| {
            let place = next.fetch_add(1, Ordering::Relaxed);
            let found = solve(problems.get(place)?, settings);
            finished.fetch_add(1, Ordering::Relaxed);
            Some((place, found))
        };
        let mut here: Vec<_> = problems.par_iter().filter_map(solve_next).collect();
        drop(working);
        here.sort_by_key(|own| own.0);
        here.into_iter()
            .map(|own| own.1)
            .chain(sent.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .collect()
    })
}

/// Reads a [`Reason`]. The program has only a few, so each is kept for good.
pub fn interned<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Reason>, D::Error> {
    static KNOWN: Mutex<BTreeSet<Reason>> = Mutex::new(BTreeSet::new());
    let intern = |text: String| {
        let mut known = KNOWN.lock().unwrap_or_else(PoisonError::into_inner);
        let reason = known.get(&*text).copied().unwrap_or_else(|| text.leak());
        known.insert(reason);
        reason
    };
    Ok(Option::<String>::deserialize(from)?.map(intern))
}
