//! Data sets. Their rows are kept with their words, and read as lives or as a log of stays when they are used.

pub mod event_flags;
pub mod fits;
pub mod load;

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::scope::{Context, Key};
use super::values::Value;
use super::values::arguments::Call;
use super::{Checked, Checker, Reported, all};
use crate::ir::fit::{Ending, LifeData, Observation, RowLocation};
use crate::ir::{Dimension, Distribution, Id, MeasureKind, Table, quantities};
use crate::numeric::Estimate;
use crate::numeric::kaplan_meier::KaplanMeier;
use crate::source::wording::{did_you_mean, quoted_list, rounded};
use crate::source::{Diagnostic, Span};
use crate::syntax::tree::{Expr, ExprKind, Statement, StatementKind};

/// A column with more distinct words is the wrong column, and searching them all would take quadratic time.
const MAX_WORDS_SEARCHED: usize = 1000;

#[derive(Default)]
pub struct DataAndFits {
    pub sets: Vec<DataSet>,
    loaded: FxHashMap<load::LoadKey, Checked<usize>>,
    /// By the distribution that stands for each.
    pub fits: FxHashMap<Id<Distribution>, fits::KnownFit>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum LifeEnding {
    Failed,
    Survived,
    FoundFailed,
}

const FAILED: [&str; 11] = ["failed", "failure", "fail", "f", "1", "true", "yes", "y", "exact", "interval", "event"];
const SURVIVED: [&str; 15] = [
    "survived",
    "suspended",
    "suspension",
    "censored",
    "s",
    "0",
    "false",
    "no",
    "n",
    "c",
    "right_censored",
    "right",
    "survivor",
    "preventive",
    "pm",
];
const FOUND_FAILED: [&str; 4] = ["found_failed", "left_censored", "left", "foundfailed"];

fn plain(word: &str) -> String {
    word.to_lowercase().replace([' ', '-'], "_")
}

fn event_of(word: &str) -> Option<LifeEnding> {
    let word = plain(word);
    let word = word.strip_suffix("_censored").filter(|&rest| rest == "interval").unwrap_or(&word);
    let word = word
        .split_once(['.', ','])
        .filter(|(_, zeros)| zeros.bytes().all(|digit| digit == b'0'))
        .map_or(word, |(whole, _)| whole);
    let events = [
        (&FAILED[..], LifeEnding::Failed),
        (&SURVIVED, LifeEnding::Survived),
        (&FOUND_FAILED, LifeEnding::FoundFailed),
    ];
    events.into_iter().find(|(words, _)| words.contains(&word)).map(|(_, event)| event)
}

pub struct DataSet {
    pub records: Vec<Record>,
    /// The distinct words of the rows.
    pub words: Vec<String>,
    /// The size of the first row's unit.
    pub unit: f64,
    /// For data from a file: its name, the column of the words, and the place of the `load`.
    pub file: Option<(String, String, Span)>,
    /// A warning that applies only if the rows are read as lives.
    pub warning: Option<Diagnostic>,
    lives: Option<Checked<Arc<LifeData>>>,
    survival: Option<Arc<KaplanMeier>>,
}

pub struct Record {
    pub time: f64,
    pub upper: Option<f64>,
    pub word: usize,
    pub entry: f64,
    pub count: f64,
    pub asset: u32,
    pub place: RowLocation,
}

impl DataSet {
    pub fn new(unit: f64, file: Option<(String, String, Span)>) -> Self {
        Self { records: Vec::new(), words: Vec::new(), unit, file, warning: None, lives: None, survival: None }
    }

    /// The place of a word, which is added if it is new.
    pub fn word(&mut self, word: &str) -> usize {
        self.words.iter().take(MAX_WORDS_SEARCHED).position(|known| known == word).unwrap_or_else(|| {
            self.words.push(word.to_owned());
            self.words.len() - 1
        })
    }

    fn mistake(&self, record: &Record, is_of_word: bool, message: String) -> Diagnostic {
        match (record.place, &self.file) {
            (RowLocation::Row(row), Some((file, column, span))) if is_of_word => {
                Diagnostic::error(*span, format!("in `{file}`, row {row}, column `{column}`: {message}"))
            }
            (RowLocation::Written { word, .. }, _) if is_of_word => Diagnostic::error(word, message),
            (place, file) => place.mistake(file.as_ref().map(|(name, _, span)| (&**name, *span)), message),
        }
    }

    fn observation(&self, record: &Record, event: Option<LifeEnding>) -> Result<Observation, Diagnostic> {
        let Record { time, upper, entry, count, asset, .. } = *record;
        let wrong = |message: &str| Err(self.mistake(record, false, message.to_owned()));
        let ending = match (event, upper.filter(|&upper| upper != time)) {
            (None, _) => {
                let word = &self.words[record.word];
                let help = did_you_mean(
                    word,
                    FAILED.into_iter().chain(SURVIVED).chain(FOUND_FAILED).filter(|word| word.len() > 5),
                );
                let error = self.mistake(record, true, format!("`{word}` does not say how a life ended"));
                return Err(error.help(
                    help.unwrap_or("write `failed` (or 1, or F), `survived` (or 0, or S), or `found_failed`".into()),
                ));
            }
            (_, Some(upper)) if upper < time => return wrong("the interval ends before it begins"),
            (Some(LifeEnding::Survived), None | Some(f64::INFINITY)) => Ending::Survived(time),
            (Some(LifeEnding::Survived), Some(_)) => {
                return wrong("a unit that survived has one time, not an interval");
            }
            (_, Some(f64::INFINITY)) => return wrong("a unit that failed needs an interval with an end"),
            (Some(LifeEnding::Failed), None) => Ending::Failed(time),
            (Some(LifeEnding::FoundFailed), None) => Ending::Between(entry, time),
            (_, Some(upper)) => Ending::Between(time, upper),
        };
        match ending {
            _ if entry > time => wrong("the unit enters after its time is over"),
            Ending::Failed(time) if time == entry && entry > 0.0 => wrong("the unit fails before it is at risk"),
            Ending::Between(after, by) if by <= after => {
                wrong("there is no time before this in which the unit can have failed")
            }
            _ => Ok(Observation { ending, entry, count, asset }),
        }
    }
}

impl<'a> Checker<'a> {
    pub(super) fn data(
        &mut self,
        key: &Key,
        span: Span,
        source: Option<&'a Expr>,
        rows: &'a [Statement],
        context: &Context<'a>,
    ) -> Checked<Value> {
        if let Some(source) = source {
            return match self.value(source, context)? {
                data @ Value::Data(_) => Ok(data),
                other => self.fail(
                    self.mismatch(&other, "a data set", source.span)
                        .help("write `load(\"file.csv\", time: \"hours\", unit: h)`"),
                ),
            };
        }
        let mut data = DataSet::new(f64::NAN, None);
        all(rows.iter().map(|row| match &row.kind {
            StatementKind::Row { keys, value } => {
                all(keys.iter().map(|times| self.add_record(&mut data, times, value, context))).map(drop)
            }
            _ => Err(Reported),
        }))?;
        if data.records.is_empty() {
            return self.fail(
                Diagnostic::error(span, format!("`{key}` has no rows")).help("a row is written `120 h: failed`"),
            );
        }
        data.unit = if data.unit.is_nan() { 1.0 } else { data.unit };
        self.data.sets.push(data);
        Ok(Value::Data(self.data.sets.len() - 1))
    }

    fn add_record(
        &mut self,
        data: &mut DataSet,
        times: &'a Expr,
        word: &'a Expr,
        context: &Context<'a>,
    ) -> Checked<()> {
        let (first, last) = match &times.kind {
            ExprKind::Range { from, to, step: None } => (&**from, Some(&**to)),
            _ => (times, None),
        };
        if data.unit.is_nan() {
            let unit_of = |time: &Expr| {
                if let ExprKind::Number(number) = &time.kind {
                    number.unit.as_ref().and_then(|unit| self.unit_size(&unit.word.text))
                } else {
                    None
                }
            };
            data.unit = unit_of(first).or(last.and_then(unit_of)).map_or(f64::NAN, Estimate::value);
        }
        let mut time = |written: &'a Expr| {
            let number = self.quantity(written, Dimension::TIME, context)?;
            let value = self.known_value(number, "a time in a data set", context)?.value();
            quantities::amount(value, "time", number.span).map_err(|mistake| self.report(mistake))
        };
        let (time, upper) = (time(first), last.map(&mut time).transpose());
        let text = word.as_name().map_or_else(|| self.text(word.span), |name| name.text.to_string());
        let place = RowLocation::Written { time: times.span, word: word.span };
        let record =
            Record { time: time?, upper: upper?, word: data.word(&text), entry: 0.0, count: 1.0, asset: 0, place };
        data.records.push(record);
        Ok(())
    }

    pub(super) fn data_argument(&mut self, written: &'a Expr, context: &Context<'a>) -> Checked<usize> {
        match self.value_not_state(written, context)? {
            Value::Data(data) => Ok(data),
            other => self.fail(self.mismatch(&other, "a data set", written.span)),
        }
    }

    /// Of a file, only the first faulty row is reported.
    pub(super) fn lives(&mut self, data: usize) -> Checked<Arc<LifeData>> {
        let set = &self.data.sets[data];
        if let Some(known) = &set.lives {
            return known.clone();
        }
        let events: Vec<Option<LifeEnding>> = set.words.iter().map(|word| event_of(word)).collect();
        let (mut rows, mut mistakes) = (Vec::with_capacity(set.records.len()), Vec::new());
        for record in &set.records {
            match set.observation(record, events[record.word]) {
                Ok(row) => rows.push(row),
                Err(mistake) if set.file.is_none() || mistakes.is_empty() => mistakes.push(mistake),
                Err(_) => break,
            }
        }
        let (unit, places) = (set.unit, set.records.iter().map(|record| record.place).collect());
        let file = set.file.as_ref().map(|(name, _, span)| (name.clone(), *span));
        if let Some(warning) = self.data.sets[data].warning.take() {
            self.report(warning);
        }
        let lives = all(mistakes.into_iter().map(|mistake| self.fail::<()>(mistake)))
            .map(|_| Arc::new(LifeData { rows, unit, places, file }));
        self.data.sets[data].lives.insert(lives).clone()
    }

    fn kaplan_meier(&mut self, data: usize, span: Span) -> Checked<Arc<KaplanMeier>> {
        let lives = self.lives(data)?;
        if self.data.sets[data].survival.is_none() {
            self.data.sets[data].survival = lives.kaplan_meier().map(Arc::new);
        }
        self.data.sets[data].survival.clone().ok_or_else(|| {
            let rough = lives.rows.iter().position(|row| matches!(row.ending, Ending::Between(..))).unwrap_or_default();
            let message = "Kaplan and Meier's estimate needs the time of each failure, but some are known only roughly";
            let error = lives.citing(rough, Diagnostic::error(span, message));
            self.report(error.help("a `fit` takes intervals and `found_failed`"))
        })
    }

    pub(super) fn survival(&mut self, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let [written] = self.exactly(call)?;
        let data = self.data_argument(written, context)?;
        let rows = self.kaplan_meier(data, written.span)?.steps.len();
        let lives = self.lives(data)?;
        Ok(Table::Survival { lives: self.model.lives.add(lives), rows }.into())
    }

    /// `reliability` or `unreliability` of the data themselves.
    pub(super) fn observed(
        &mut self,
        kind: MeasureKind,
        data: usize,
        time: Option<&'a Expr>,
        call: &Call<'a>,
        context: &Context<'a>,
    ) -> Checked<Value> {
        let (MeasureKind::Reliability | MeasureKind::Unreliability, Some(time)) = (kind, time) else {
            let error = Diagnostic::error(
                call.span,
                format!("a data set has a `reliability` at a time, but no `{}`", kind.name()),
            );
            return self.fail(error.help("make a `fit` to it, and ask that"));
        };
        let (estimate, number) = (self.kaplan_meier(data, call.span), self.quantity(time, Dimension::TIME, context)?);
        let time = self.known_value(number, "this time", context)?.value();
        quantities::amount(time, "time", number.span).map_err(|mistake| self.report(mistake))?;
        let estimate = estimate?;
        let Some(step) = estimate.at(time) else {
            let end =
                format!("{} {}", rounded(estimate.end / self.model.time_unit.size.value()), self.model.time_unit.name);
            let error = Diagnostic::error(
                number.span,
                format!("the data end at {end} with units still working, so they do not reach this time"),
            );
            return self.fail_if_live(context, error.help("a `fit` can be extrapolated"));
        };
        let value = if kind == MeasureKind::Reliability { step.survival } else { step.probability };
        let rounding = f64::EPSILON * (estimate.steps.len() as f64).sqrt() * value;
        Ok(Value::Number(
            self.model.add_expression(crate::ir::ExprKind::Observed(Estimate::new(value, rounding)), call.span),
            Dimension::PLAIN,
        ))
    }

    /// The last stay of each unit has no end, so it adds to the time and not to the transitions.
    pub(super) fn observed_rate(&mut self, call: &Call<'a>, context: &Context<'a>) -> Checked<Value> {
        let arguments = self.arguments(call, &["from", "to"])?;
        let (&[log], Some(from), Some(to)) = (&arguments.unnamed[..], arguments.get("from"), arguments.get("to"))
        else {
            return self.fail(Diagnostic::error(call.span, "`observed_rate` takes a log of stays, `from:` and `to:`"));
        };
        let data = self.data_argument(log, context)?;
        let [from_words, to_words] = [from, to].map(|state| self.words_for(data, state));
        let (from_words, to_words, set) = (from_words?, to_words?, &self.data.sets[data]);
        if let Some(odd) =
            set.records.iter().find(|record| record.upper.is_some() || record.count != 1.0 || record.entry != 0.0)
        {
            return self.fail(set.mistake(
                odd,
                false,
                "a stay in a log has one length, and no interval, count or entry".to_owned(),
            ));
        }
        let mut stays: Vec<&Record> = set.records.iter().collect();
        stays.sort_by_key(|stay| stay.asset);
        let time: Estimate =
            stays.iter().filter(|stay| from_words[stay.word]).map(|stay| Estimate::exact(stay.time)).sum();
        let moves = stays
            .windows(2)
            .filter(|pair| pair[0].asset == pair[1].asset && from_words[pair[0].word] && to_words[pair[1].word])
            .count();
        if time.value() == 0.0 {
            return self.fail(Diagnostic::error(from.span, "the log spends no time in this state"));
        }
        Ok(Value::Number(self.constant(Estimate::exact(moves as f64) / time, call.span), Dimension::RATE))
    }

    /// For each word of a log, whether it names a state.
    fn words_for(&mut self, data: usize, state: &'a Expr) -> Checked<Vec<bool>> {
        let name = match &state.kind {
            ExprKind::Name(name) | ExprKind::Field { name, .. } => name.text.to_string(),
            ExprKind::Text(text) => text.clone(),
            _ => self.text(state.span),
        };
        let words = &self.data.sets[data].words;
        let is_same = |word: &String| {
            if self.data.sets[data].file.is_some() { plain(word) == plain(&name) } else { *word == name }
        };
        let matches: Vec<bool> = words.iter().map(is_same).collect();
        if matches.contains(&true) {
            return Ok(matches);
        }
        let help = did_you_mean(&name, words.iter().map(String::as_str))
            .unwrap_or_else(|| format!("it has {}", quoted_list(words, "and")).into());
        self.fail(Diagnostic::error(state.span, format!("the log has no stay in `{name}`")).help(help))
    }
}
