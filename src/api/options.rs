use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use crate::check::DEFAULT_MAX_VALUES;
use crate::ir::TimeUnit;
use crate::solve::Settings;
use crate::solve::distributed::Executor;
use crate::source::disk::{DEFAULT_MEBIBYTES, MAX_MEBIBYTES};

/// How a model is loaded and run. Start from [`Options::default`].
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    pub(super) overrides: Vec<(String, String)>,
    pub(super) only: Vec<String>,
    pub(super) tolerance: f64,
    seed: u64,
    pub(super) threads: usize,
    pub(super) max_mebibytes: u32,
    pub(super) max_values: usize,
    pub(super) max_states: usize,
    max_events: u64,
    max_nodes: usize,
    max_entries: usize,
    max_minutes: f64,
    pub(super) files: Vec<(String, Arc<[u8]>)>,
    pub(super) stop: Option<Arc<AtomicBool>>,
    executor: Option<Arc<dyn Executor>>,
}

impl Default for Options {
    fn default() -> Self {
        let Settings { tolerance, seed, max_states, max_events, max_nodes, max_entries, max_minutes, .. } =
            Settings::new(TimeUnit::default());
        let (overrides, only, max_values) = (Vec::new(), Vec::new(), DEFAULT_MAX_VALUES);
        Self {
            overrides,
            only,
            tolerance,
            seed,
            threads: 0,
            max_mebibytes: DEFAULT_MEBIBYTES,
            max_values,
            max_states,
            max_events,
            max_nodes,
            max_entries,
            max_minutes,
            files: Vec::new(),
            stop: None,
            executor: None,
        }
    }
}

impl Options {
    /// Replaces the value of a `param` by an expression, such as `2e-3 /h`.
    pub fn set(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.overrides.push((name.into(), value.into()));
        self
    }

    /// Runs this report, and any other named the same way, in place of all reports and expectations.
    pub fn only(mut self, report: impl Into<String>) -> Self {
        self.only.push(report.into());
        self
    }

    /// The relative error that numerical methods must reach. It lies between 0 and 1, and is 1e-6 by default.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// The seed of all sampling; 1 by default.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// The number of threads, which never changes a result. The default, 0, is one for each core.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads, ..self }
    }

    /// The budget of one simulation, in events; a billion by default. Costly events count several times.
    pub fn max_events(self, max_events: u64) -> Self {
        Self { max_events: max_events.clamp(1, 1 << 55), ..self }
    }

    /// The most states that a process may have; 20 million by default.
    pub fn max_states(self, max_states: usize) -> Self {
        // States are numbered in 32 bits, and a batch may go past the limit before that is seen.
        Self { max_states: max_states.min(1 << 31), ..self }
    }

    /// The largest size of a source or data file, in MiB; 256 by default, and at most 1024.
    pub fn max_file_mib(self, mebibytes: u32) -> Self {
        Self { max_mebibytes: mebibytes.min(MAX_MEBIBYTES), ..self }
    }

    /// The most values that loops, ranges and sweeps may expand into; 20 million by default.
    pub fn max_values(self, max_values: usize) -> Self {
        Self { max_values: max_values.min(1 << 31), ..self }
    }

    /// The most nodes that a decision diagram may have; 33,554,432 by default.
    pub fn max_nodes(self, max_nodes: usize) -> Self {
        Self { max_nodes: max_nodes.clamp(1, 1 << 31), ..self }
    }

    /// The most entries that a table of an inference may have; 130 million by default.
    pub fn max_entries(self, max_entries: usize) -> Self {
        Self { max_entries, ..self }
    }

    /// The budget of a numerical method for one curve, roughly in minutes; 1 by default. It is counted in operations,
    /// so results do not depend on the speed of the machine.
    pub fn max_minutes(self, minutes: u32) -> Self {
        Self { max_minutes: minutes.max(1).into(), ..self }
    }

    /// Gives the bytes of a file that the model names, relative to its own path, in place of one on disk.
    pub fn file(mut self, name: impl Into<String>, bytes: impl Into<Arc<[u8]>>) -> Self {
        self.files.push((name.into(), bytes.into()));
        self
    }

    /// Ends a run with an error soon after another thread sets this flag.
    pub fn stop_when(self, flag: Arc<AtomicBool>) -> Self {
        Self { stop: Some(flag), ..self }
    }

    /// Sends long work to other processes, which never changes a result.
    pub fn executor(self, executor: Arc<dyn Executor>) -> Self {
        Self { executor: Some(executor), ..self }
    }

    /// The choice of reports and the limits that differ from their defaults, as flags of the command.
    pub(super) fn flags(&self) -> Vec<String> {
        let limits = |own: &Self| {
            [
                ("max-states", own.max_states as u64),
                ("max-events", own.max_events),
                ("max-nodes", own.max_nodes as u64),
                ("max-entries", own.max_entries as u64),
                ("max-minutes", own.max_minutes as u64),
                ("max-values", own.max_values as u64),
                ("max-file-mib", own.max_mebibytes.into()),
            ]
        };
        let changed = limits(self).into_iter().zip(limits(&Self::default())).filter(|(own, default)| own != default);
        let only = self.only.iter().map(|name| format!("--only \"{name}\""));
        only.chain(changed.map(|((name, value), _)| format!("--{name} {value}"))).collect()
    }

    pub(super) fn for_solvers(&self, time_unit: &TimeUnit) -> Settings {
        let Self { tolerance, seed, max_states, max_events, max_nodes, max_entries, max_minutes, .. } = *self;
        Settings {
            tolerance,
            seed,
            max_states,
            max_events,
            max_nodes,
            max_entries,
            max_minutes,
            executor: self.executor.clone(),
            ..Settings::new(time_unit.clone())
        }
    }
}
