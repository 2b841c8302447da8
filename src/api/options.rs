/// How a model is loaded and run. Start from [`Options::default`].
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    pub(super) settings: Vec<(String, String)>,
    pub(super) only: Vec<String>,
    pub(super) tolerance: f64,
    pub(super) seed: u64,
    pub(super) threads: usize,
    pub(super) most_states: usize,
    pub(super) most_events: u64,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            settings: Vec::new(),
            only: Vec::new(),
            tolerance: 1e-6,
            seed: 1,
            threads: 0,
            most_states: 20_000_000,
            most_events: 1_000_000_000,
        }
    }
}

impl Options {
    /// Replaces the value of a `param` by an expression, such as `2e-3 /h`.
    pub fn set(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.settings.push((name.into(), value.into()));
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
    pub fn max_events(self, most_events: u64) -> Self {
        Self { most_events: most_events.clamp(1, 1 << 55), ..self }
    }

    /// The most states that a process may have; 20 million by default.
    pub fn max_states(self, most_states: usize) -> Self {
        // States are numbered in 32 bits, and a batch may go past the limit before that is seen.
        Self { most_states: most_states.min(1 << 31), ..self }
    }
}
