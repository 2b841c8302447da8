//! The words that are units.

const HOURS_IN: [(&str, Size); 12] = [
    ("ms", Size::new(1.0, 3_600_000.0)),
    ("s", Size::new(1.0, 3600.0)),
    ("min", Size::new(1.0, 60.0)),
    ("h", Size::new(1.0, 1.0)),
    ("day", Size::new(24.0, 1.0)),
    ("week", Size::new(168.0, 1.0)),
    ("month", Size::new(730.0, 1.0)),
    ("year", Size::new(8760.0, 1.0)),
    ("days", Size::new(24.0, 1.0)),
    ("weeks", Size::new(168.0, 1.0)),
    ("months", Size::new(730.0, 1.0)),
    ("years", Size::new(8760.0, 1.0)),
];

/// Spellings from elsewhere, with the unit that each means.
const OTHER_SPELLINGS: [(&str, &[&str]); 9] = [
    ("h", &["hour", "hours", "hr", "hrs", "H"]),
    ("s", &["sec", "secs", "second", "seconds"]),
    ("min", &["mins", "minute", "minutes"]),
    ("day", &["d"]),
    ("week", &["wk", "w"]),
    ("month", &["mo", "mos", "mon"]),
    ("year", &["y", "yr", "yrs"]),
    ("FIT", &["fit", "fits", "FITs"]),
    ("FPMH", &["fpmh"]),
];

/// The units of rates, each with the hours in which it is one failure.
const RATES: [(&str, f64); 2] = [("FIT", 1e9), ("FPMH", 1e6)];

/// The unit that a word from elsewhere stands for.
pub fn unit_meant_by(word: &str) -> Option<&'static str> {
    OTHER_SPELLINGS.iter().find(|(_, spellings)| spellings.contains(&word)).map(|&(unit, _)| unit)
}

/// How many of the base unit a unit holds, as an exact ratio.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Size {
    pub numerator: f64,
    pub denominator: f64,
}

impl Size {
    const fn new(numerator: f64, denominator: f64) -> Self {
        Self { numerator, denominator }
    }
}

/// The time units of a model: the calendar's, based on the hour, or one word of the user's own.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Units {
    #[default]
    Calendar,
    Only(String),
}

impl Units {
    /// The units of a file that says `time in word`.
    pub fn declared_by(word: &str) -> Self {
        match Self::Calendar.size(word) {
            Some(_) => Self::Calendar,
            None => Self::Only(word.to_owned()),
        }
    }

    /// The size of a time unit, or nothing if the word is not one.
    pub fn size(&self, word: &str) -> Option<Size> {
        match self {
            Self::Calendar => HOURS_IN.iter().find(|(name, _)| *name == word).map(|&(_, size)| size),
            Self::Only(only) => (only == word).then_some(Size::new(1.0, 1.0)),
        }
    }

    /// For a unit of rates such as `FIT`, the time in which it is one failure.
    pub fn time_per_failure(&self, word: &str) -> Option<f64> {
        RATES.iter().find(|&&(name, _)| name == word && *self == Self::Calendar).map(|&(_, hours)| hours)
    }

    /// The unit in which models are solved.
    pub fn base(&self) -> &str {
        match self {
            Self::Calendar => "h",
            Self::Only(only) => only,
        }
    }

    pub fn words(&self) -> Vec<&str> {
        match self {
            Self::Calendar => HOURS_IN.iter().map(|&(name, _)| name).collect(),
            Self::Only(only) => vec![only],
        }
    }
}
